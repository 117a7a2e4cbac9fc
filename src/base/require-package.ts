import { createRequire } from 'node:module';

/**
 * Loads a package at once, wherever it is called. A running node also takes its CommonJS packages this way: for an
 * `import` of one, Node scans its source with a WebAssembly lexer, which adds 9 MiB to the resident set.
 */
export const requirePackage: (name: string) => unknown = createRequire(import.meta.url);
