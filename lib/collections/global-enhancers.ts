import type { ApplicationConfig } from '@nestjs/core';
import { ArgumentChecks } from '../common/argument-checks.js';
import { declarationsOf } from '../common/declarations.js';
import { classOf } from '../common/instance-inspection.js';
import { logger } from '../common/logger.js';
import { label, tokenName } from '../common/text.js';
import type { AppContainer } from '../nest/app-container.js';
import type { AppProvider } from '../nest/app-provider.js';
import { requirePatches } from '../nest/patches.js';
import type { CollectionPlan } from './collection-plan.js';
import { knownCollections } from './collection-providers.js';
import { Collection } from './collection.js';
import { ENHANCER_KINDS, type EnhancerToken } from './enhancer-tokens.js';
import { declaredMemberships, findMembers, labelOf, type Member } from './member-explorer.js';
import { type Membership, MEMBERSHIP } from './membership.js';

/** A guard, interceptor, pipe or filter in one of Nest's lists. */
interface Entry {
  /** What the list holds: an instance, or the wrapper of a request-scoped one. */
  readonly item: unknown;
  readonly list: unknown[];
  readonly instance: unknown;
  readonly member: Member;
  readonly isDeclared: boolean;
}

type Declared = Omit<Membership, 'collection'>;

const UNDECLARED: Declared = { order: 0, before: [], after: [] };

/** Orders the global guards, interceptors, pipes and filters. It only ever reorders Nest's own lists. */
export class GlobalEnhancers {
  private isSorted = false;

  constructor(
    private readonly container: AppContainer,
    private readonly config: ApplicationConfig,
  ) {}

  /** After Nest has filled its lists, and before it makes the routes or the app adds any by hand. */
  sort(): void {
    if (this.isSorted) return;
    this.isSorted = true;
    for (const token of this.tokens) {
      requirePatches(`@CollectionOrder(${token})`, 'selectContextModule');
      // Sorted as one, so that a constraint through a member of the other list still holds.
      const entries = this.entriesOf(token);
      const sorted = this.collectionOf(token, entries).rank(
        entries.map(({ instance }) => instance),
      );
      for (const list of this.listsOf(token)) {
        const items = sorted
          .filter(({ index }) => entries[index].list === list)
          .map(({ index }) => entries[index].item);
        list.splice(0, list.length, ...(token === 'APP_FILTER' ? items.reverse() : items));
      }
    }
  }

  /** Once the app has added its own: warns of each order that cannot take effect. */
  check(): void {
    this.sort();
    for (const token of this.tokens) {
      const entries = this.entriesOf(token);
      const registered = new Set(
        entries.flatMap(({ member, instance }) => [
          member.type,
          member.provider,
          classOf(instance),
        ]),
      );
      const strays = this.declarersOf(token).filter(
        (each) => !registered.has(each) && !registered.has(each.declaredType),
      );
      for (const name of new Set(strays.map(label))) {
        logger.warn(
          `${name} has an order for ${token}, but no module registers it under that token, so it does not run for the whole app. Add { provide: ${token}, useExisting: ... } or useClass for it.`,
        );
      }

      const ranking = this.collectionOf(token, entries).rank(
        entries.map(({ instance }) => instance),
      );
      const overtaker = ranking.findIndex(({ index }, place) => index !== place);
      if (overtaker < 0) continue;
      const [early, late] = [overtaker, ranking[overtaker].index].map((index) =>
        labelOf(entries[index].member),
      );
      logger.warn(
        `The order of ${token} puts ${late} before ${early}, but Nest runs them the other way round: request-scoped ones, and those of app.useGlobal${ENHANCER_KINDS[token]}(), have a place of their own. Register both under ${token}, in the same scope.`,
      );
    }
  }

  /** Each list that has a declared order, as it will run. */
  plan(): CollectionPlan[] {
    this.sort();
    return this.tokens.flatMap((token) => {
      const entries = this.entriesOf(token);
      if (!entries.some(({ isDeclared }) => isDeclared)) return [];
      const collection = this.collectionOf(token, entries);
      const ranking = collection.rank(entries.map(({ instance }) => instance));
      return collection.toPlan(ranking.sort((a, b) => a.index - b.index));
    });
  }

  /** Those that some class of the process has named. An app that declares nothing is left as it is. */
  private get tokens(): EnhancerToken[] {
    return (Object.keys(ENHANCER_KINDS) as EnhancerToken[]).filter((token) =>
      knownCollections.providersByName.has(token),
    );
  }

  /** The singletons, and then the request-scoped ones. */
  private listsOf(token: EnhancerToken): unknown[][] {
    const kind = ENHANCER_KINDS[token];
    return [this.config[`getGlobal${kind}`](), this.config[`getGlobalRequest${kind}`]()];
  }

  /** In the order in which Nest runs them. It asks its filters last first. */
  private entriesOf(token: EnhancerToken): Entry[] {
    const { container } = this;
    const byProvider = new Map(
      (findMembers(container).get(token) ?? []).map((member) => [member.provider, member]),
    );
    const registered = container.loadedCandidates.filter((each) =>
      String(each.token).startsWith(`${token} (UUID`),
    );
    const [singletons, scoped] = this.listsOf(token);
    const describe =
      (list: unknown[]) =>
      (item: unknown): Entry => {
        const provider = registered.find(
          ({ wrapper, instance }) => (list === scoped ? wrapper : instance) === item,
        );
        const instance = list === scoped ? undefined : item;
        const source = provider && container.unalias(provider);
        const type =
          source && source.supply !== 'factory'
            ? (source.declaredType ?? classOf(instance))
            : classOf(instance);
        const own = [
          ...(source ? declaredMemberships(source) : []),
          ...MEMBERSHIP.read(declarationsOf(type)),
        ];
        const declared =
          (source && byProvider.get(source)) ??
          own.reverse().find(({ collection }) => collection === token);
        const name =
          typeof type === 'function' && type.name !== 'Object'
            ? tokenName(type)
            : `a value for ${token}`;
        const member = {
          ...(declared ?? UNDECLARED),
          provider: source ?? BY_HAND,
          type,
          name,
          key: declared?.key ?? name,
        };
        return { item, list, instance, member, isDeclared: declared !== undefined };
      };
    const entries = [...singletons.map(describe(singletons)), ...scoped.map(describe(scoped))];
    return token === 'APP_FILTER' ? entries.reverse() : entries;
  }

  private declarersOf(token: EnhancerToken): AppProvider[] {
    const { container } = this;
    const decorated = container.loadedCandidates.filter((provider) =>
      MEMBERSHIP.read(provider.declaredDeclarations).some(({ collection }) => collection === token),
    );
    return [
      ...decorated,
      ...(findMembers(container).get(token) ?? []).map(({ provider }) => provider),
    ];
  }

  private collectionOf(token: EnhancerToken, entries: readonly Entry[]): Collection {
    const members = entries.map(({ member }) => member);
    const switched = members.find(({ when }) => when);
    if (switched) {
      throw new ArgumentChecks(`@CollectionOrder(${token}) of ${labelOf(switched)}`).error(
        'it has "when", but an order never switches a guard, interceptor, pipe or filter off or on. Remove "when", and let it decide for itself.',
      );
    }
    return new Collection(token, members, this.container);
  }
}

/** Stands for the provider of one that the app has added with `useGlobalGuards()` or a sibling. */
const BY_HAND = { name: 'an instance', module: 'added to the app' } as AppProvider;
