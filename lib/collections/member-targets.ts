import { append } from '../common/multimap.js';
import { label } from '../common/text.js';
import { dereference, type TokenReference } from '../common/token.js';
import type { AppContainer } from '../nest/app-container.js';
import { type Sortable, textKeysOf } from './member.js';

/** The members that one member's `before` and `after` name, by registration index. */
export interface Targets {
  readonly before: readonly number[];
  readonly after: readonly number[];
  /** The tokens and keys that match no member. */
  readonly unmatched: readonly unknown[];
}

export const NO_TARGETS: Targets = { before: [], after: [], unmatched: [] };

/** Finds the members that `before` and `after` name. */
export class TargetIndex {
  private readonly byTokenOrKey = new Map<unknown, number[]>();
  private readonly byComputedKey = new Map<unknown, number[]>();
  private readonly byClassName = new Map<unknown, number[]>();
  /** By each base class, and by the name of that class. */
  private readonly byBaseClass = new Map<unknown, number[]>();

  constructor(
    private readonly members: readonly Sortable[],
    /** For each member, the keys that its `key` functions have returned. */
    computedKeys: readonly (readonly string[])[],
    private readonly container: AppContainer,
  ) {
    members.forEach((member, index) => {
      const { type, providers } = member;
      const tokens = providers.flatMap((provider) => [provider, provider.token]);
      for (const name of new Set([...textKeysOf(member), type, ...tokens])) {
        append(this.byTokenOrKey, name, index);
      }
      for (const key of computedKeys[index]) append(this.byComputedKey, key, index);
      if (typeof type !== 'function') return;
      append(this.byClassName, type.name, index);
      for (const base of baseClassesOf(type)) {
        append(this.byBaseClass, base, index);
        append(this.byBaseClass, base.name, index);
      }
    });
  }

  targetsOf(index: number, { withSubclasses }: { withSubclasses: boolean }): Targets {
    const member = this.members[index];
    const unmatched: unknown[] = [];
    const resolve = (reference: TokenReference): number[] => {
      const target = dereference(reference);
      if (target === undefined) this.container.require(reference, undefined, label(member));
      const found = this.find(target, index, withSubclasses);
      if (found.length === 0) unmatched.push(target);
      return found;
    };
    const { before, after } = member.settings;
    return { before: before.flatMap(resolve), after: after.flatMap(resolve), unmatched };
  }

  /** Tries the closest kind of match first. Only a token or a written key can match the member `self`. */
  private find(target: unknown, self: number, withSubclasses: boolean): number[] {
    const others = (index: Map<unknown, number[]>): number[] =>
      index.get(target)?.filter((member) => member !== self) ?? [];
    const throughAliases = (): number[] =>
      this.container.find(target).flatMap((provider) => this.byTokenOrKey.get(provider) ?? []);

    const exact = [
      ...(this.byTokenOrKey.get(target) ?? throughAliases()),
      ...others(this.byComputedKey),
    ];
    if (exact.length > 0) return [...new Set(exact)];
    const named = others(this.byClassName);
    return named.length > 0 || !withSubclasses ? named : [...new Set(others(this.byBaseClass))];
  }
}

export function baseClassesOf(type: unknown): { readonly name: string }[] {
  const bases: { readonly name: string }[] = [];
  let base: unknown = typeof type === 'function' ? Object.getPrototypeOf(type) : undefined;
  while (typeof base === 'function' && base !== Function.prototype) {
    bases.push(base);
    base = Object.getPrototypeOf(base);
  }
  return bases;
}
