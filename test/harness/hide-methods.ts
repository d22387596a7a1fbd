/** Takes methods off a prototype, as a new version of Nest might. Its instances still find them. */
export function hideMethods({ prototype }: { prototype: any }, names: string[]) {
  const originals = new Map<unknown, unknown>(names.map((name) => [name, prototype[name]]));
  names.forEach((name) => delete prototype[name]);
  Object.setPrototypeOf(
    prototype,
    new Proxy(Object.getPrototypeOf(prototype), {
      get: (base, key, receiver) =>
        (receiver !== prototype && originals.get(key)) || Reflect.get(base, key, receiver),
    }),
  );
}
