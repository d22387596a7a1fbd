import type { SpanKind } from '../run/recording.js';

export function isOfBoot({ kind }: { readonly kind: SpanKind }): boolean {
  return ['construction', 'onModuleInit', 'onApplicationBootstrap', 'start'].includes(kind);
}
