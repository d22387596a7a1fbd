import type { InjectionToken } from '@nestjs/common';
import { dereference, isForwardReference } from '../common/token.js';
import { hostOf, type NestModule, type Wrapper } from './nest-internals.js';
import { hasDefaultScope, isSettled } from './settlement.js';

// Nest's metadata keys. `@nestjs/common/constants` has them, under a path that differs by major.
const PARAMETER_TYPES = 'design:paramtypes';
const PARAMETER_TOKENS = 'self:paramtypes';
const PROPERTY_TOKENS = 'self:properties_metadata';
const OPTIONAL_PARAMETERS = 'optional:paramtypes';
const OPTIONAL_PROPERTIES = 'optional:properties_metadata';

/** A constructor parameter or factory argument by its index, or a property by its key. */
type Slot = number | string | symbol;

interface InjectionPoint {
  readonly slot: Slot;
  readonly reference: unknown;
}

function metadata<T>(key: string, wrapper: Wrapper): readonly T[] {
  return (Reflect.getMetadata(key, wrapper.metatype as object) as T[] | undefined) ?? [];
}

function isTokenWithOptions(entry: unknown): entry is { token: unknown; optional?: boolean } {
  return typeof entry === 'object' && entry !== null && 'token' in entry;
}

function injectionPointsOf(wrapper: Wrapper): InjectionPoint[] {
  if (wrapper.inject) {
    return wrapper.inject.map((entry, slot) => ({
      slot,
      reference: isTokenWithOptions(entry) ? entry.token : entry,
    }));
  }
  if (!wrapper.metatype) return [];

  const references = [...metadata(PARAMETER_TYPES, wrapper)];
  for (const parameter of metadata<{ index: number; param: unknown }>(PARAMETER_TOKENS, wrapper)) {
    references[parameter.index] = parameter.param;
  }
  const points = Array.from(references, (reference, slot): InjectionPoint => ({ slot, reference }));
  for (const { key, type } of metadata<{ key: Slot; type: unknown }>(PROPERTY_TOKENS, wrapper)) {
    points.push({ slot: key, reference: type });
  }
  return points;
}

function isOptional(wrapper: Wrapper, slot: Slot): boolean {
  if (wrapper.inject) {
    const entry = wrapper.inject[slot as number];
    return isTokenWithOptions(entry) && entry.optional === true;
  }
  const key = typeof slot === 'number' ? OPTIONAL_PARAMETERS : OPTIONAL_PROPERTIES;
  return metadata(key, wrapper).includes(slot);
}

/**
 * Nest records a dependency only when it resolves it. That is too late to report a cycle, and never
 * happens for a provider that is not built at boot. So we look up the others as Nest would.
 */
function targetOf(wrapper: Wrapper, { slot, reference }: InjectionPoint): Wrapper | undefined {
  const recorded =
    typeof slot === 'number'
      ? wrapper.getCtorMetadata()?.[slot]
      : wrapper.getPropertiesMetadata()?.find(({ key }) => key === slot)?.wrapper;
  const target = recorded ?? findVisible(hostOf(wrapper), dereference(reference));
  return target === wrapper ? undefined : target;
}

function recordedFor(wrapper: Wrapper): Wrapper[] {
  const parameters = wrapper.getCtorMetadata() ?? [];
  const properties = wrapper.getPropertiesMetadata()?.map((property) => property.wrapper);
  // A parameter that was optional and missing leaves a hole.
  return (properties ? [...parameters, ...properties] : parameters).filter(
    (target) => target && target !== wrapper,
  );
}

/** The providers that a wrapper injects. A missing dependency is left out, because Nest reports it. */
export function injectedBy(wrapper: Wrapper): Wrapper[] {
  if (hasDefaultScope(wrapper) && isSettled(wrapper)) return recordedFor(wrapper);
  const targets: Wrapper[] = [];
  for (const point of injectionPointsOf(wrapper)) {
    const target = targetOf(wrapper, point);
    if (target) targets.push(target);
  }
  return targets;
}

/** Like `injectedBy()`, without the `@Optional()` dependencies, which Nest can drop to break a cycle. */
export function requiredBy(wrapper: Wrapper): Wrapper[] {
  return injectionPointsOf(wrapper)
    .filter(({ slot }) => !isOptional(wrapper, slot))
    .flatMap((point) => targetOf(wrapper, point) ?? []);
}

/** Nest waits for no provider that uses `forwardRef` for any of its own dependencies. */
export function usesForwardRef(wrapper: Wrapper): boolean {
  return injectionPointsOf(wrapper).some(({ reference }) => isForwardReference(reference));
}

/**
 * What Nest would inject for a token in a module: its own provider, or else the first that an
 * import exports. `ModuleRef#get` knows only "this module" and "anywhere".
 */
export function findVisible(module: NestModule, token: unknown): Wrapper | undefined {
  const key = token as InjectionToken;
  const own = module.providers.get(key);
  if (own) return own;

  const seen = new Set<NestModule>();
  for (const directImport of module.imports) {
    const pending = [directImport];
    for (let imported = pending.pop(); imported; imported = pending.pop()) {
      const exported = imported.exports.has(key) && imported.providers.get(key);
      if (exported) return exported;
      if (seen.has(imported)) continue;
      seen.add(imported);
      pending.push(...reexportsOf(imported).reverse());
    }
  }
  return undefined;
}

function reexportsOf(module: NestModule): NestModule[] {
  const reexports: NestModule[] = [];
  for (const imported of module.imports) {
    if (imported && module.exports.has(imported.metatype)) reexports.push(imported);
  }
  return reexports;
}
