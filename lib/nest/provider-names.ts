import { classOf } from '../common/instance-inspection.js';
import { append } from '../common/multimap.js';
import { printable, tokenName } from '../common/text.js';
import type { AppProvider } from './app-provider.js';
import type { NestModule } from './nest-internals.js';

/** `Worker (MailModule)` or `Worker #2`: how one of several providers with the same name is chosen. */
const QUALIFIED = /^(?<name>.+) (?:\((?<module>.+)\)|#(?<number>\d+))$/s;

const MOST_HINTS = 2;

/** Finds providers by text, for a class that its package does not export. */
export class ProviderNames {
  private readonly byName = new Map<string, AppProvider[]>();

  /** Takes the providers in registration order. The class of a factory's result is known only once it is built. */
  constructor(providers: readonly AppProvider[], areBuilt: boolean) {
    for (const provider of providers) {
      const types = [provider.token, provider.declaredClass].filter((type) => type !== undefined);
      const names = new Set([provider.name, ...types.map(tokenName)]);
      names.forEach((name) => append(this.byName, name, provider));
    }
    // A factory often hands out an instance that another provider has made, so these names come second.
    const declared = new Set(this.byName.keys());
    for (const provider of areBuilt ? providers : []) {
      const type = provider.supply === 'factory' && classOf(provider.instance);
      if (type && !declared.has(tokenName(type))) append(this.byName, tokenName(type), provider);
    }
  }

  find(text: string): AppProvider[] {
    const exact = this.byName.get(text);
    const { name = '', module, number } = QUALIFIED.exec(text)?.groups ?? {};
    return (
      exact ??
      (this.byName.get(name) ?? []).filter((provider, index) =>
        module === undefined ? index + 1 === Number(number) : provider.module === module,
      )
    );
  }

  /** The texts that may name the provider, from the shortest to one that always does. */
  textsFor(provider: AppProvider): string[] {
    const { name, module } = provider;
    const number = this.find(name).indexOf(provider) + 1;
    return [name, `${name} (${module})`, `${name} #${number}`];
  }
}

/** A string literal that can be pasted into code. */
export function asLiteral(text: string): string {
  return `'${printable(text.replace(/['\\]/g, '\\$&'))}'`;
}

/** Such as ` [its module has analyticsDataSource]`: what tells a module apart from others of its name. */
export function describeModule(module: NestModule, all: readonly NestModule[]): string {
  const namesakes = all.filter(
    (other) => other !== module && other.metatype.name === module.metatype.name,
  );
  if (namesakes.length === 0) return '';
  const common = new Set(namesakes.flatMap(tokenNamesIn));
  const own = tokenNamesIn(module).filter((name) => !common.has(name));
  const importers = all
    .filter(({ imports }) => !module.isGlobal && imports.has(module))
    .map(({ metatype }) => metatype.name);
  const hints = [
    ...(own.length > 0 ? [`has ${own.slice(0, MOST_HINTS).join(' and ')}`] : []),
    ...(importers.length > 0
      ? [`is imported by ${importers.slice(0, MOST_HINTS).join(' and ')}`]
      : []),
  ];
  return hints.length > 0 ? ` [its module ${hints.join(', and ')}]` : '';
}

function tokenNamesIn({ providers }: NestModule): string[] {
  return [...providers.keys()].map(tokenName);
}
