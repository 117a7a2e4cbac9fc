import type { Argv, CommandModule, Options, PositionalOptions } from 'yargs';

export interface Declared {
  positionals: Map<string, PositionalOptions>;
  flags: Map<string, Options>;
}

/** What a command's builder declares. yargs has no public way to ask, so the builder is run on a stand-in for it. */
export function declaredBy({ builder }: CommandModule): Declared {
  const declared: Declared = { positionals: new Map(), flags: new Map() };
  const noted: Record<string | symbol, ((...args: never[]) => unknown) | undefined> = {
    positional: (name: string, options: PositionalOptions) => declared.positionals.set(name, options),
    option: (name: string, options: Options) => declared.flags.set(name, options),
    options: (flags: Record<string, Options>) =>
      Object.entries(flags).forEach(([name, options]) => declared.flags.set(name, options)),
  };
  const standIn: Argv = new Proxy({} as Argv, {
    get:
      (_, method) =>
      (...args: never[]) => {
        noted[method]?.(...args);
        return standIn;
      },
  });
  if (typeof builder === 'function') void builder(standIn);
  else standIn.options(builder ?? {});
  return declared;
}
