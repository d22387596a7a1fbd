/** One key for all of the library's decorators, so that an undecorated class costs one look-up. */
export const DECLARATIONS = 'nestjs-ordered-lifecycle:declarations';

/** Every version of the library reads the same key, so each notes which declarations are its own. */
const WRITTEN_HERE = new WeakSet<Declarations>();

type Declarations = Record<string, unknown[] | undefined>;

/** What a class and its base classes declare, base first. */
export type ClassDeclarations = readonly Declarations[];

const NOTHING: readonly never[] = [];

export function declarationsOf(source: unknown): ClassDeclarations {
  let chain: ClassDeclarations = NOTHING;
  let type = source;
  while (typeof type === 'function' && type !== Function.prototype) {
    const own = Reflect.getOwnMetadata(DECLARATIONS, type) as Declarations | undefined;
    if (own) chain = [own, ...chain];
    type = Object.getPrototypeOf(type);
  }
  return chain;
}

export function isFromAnotherCopy(chain: ClassDeclarations): boolean {
  return chain.some((declarations) => !WRITTEN_HERE.has(declarations));
}

/** One kind of metadata that decorators write on classes and that subclasses inherit. */
export class Declaration<T> {
  constructor(private readonly kind: string) {}

  add(target: object, value: T): void {
    const own = (Reflect.getOwnMetadata(DECLARATIONS, target) ?? {}) as Declarations;
    (own[this.kind] ??= []).push(value);
    WRITTEN_HERE.add(own);
    Reflect.defineMetadata(DECLARATIONS, own, target);
  }

  own(target: object): readonly T[] {
    const own = Reflect.getOwnMetadata(DECLARATIONS, target) as Declarations | undefined;
    return (own?.[this.kind] ?? NOTHING) as readonly T[];
  }

  /** Takes the first of `classes` that declares this kind, and returns its values, base class first. */
  read(...classes: ClassDeclarations[]): readonly T[] {
    for (const chain of classes) {
      let values: readonly unknown[] | undefined;
      for (const declarations of chain) {
        const own = declarations[this.kind];
        if (own) values = values ? [...values, ...own] : own;
      }
      if (values) return values as readonly T[];
    }
    return NOTHING;
  }
}
