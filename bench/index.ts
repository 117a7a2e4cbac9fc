// `npm run bench` runs the three main parts, and `npm run bench -- NAME...` the named ones.
import { existsSync, readdirSync } from 'node:fs';

const MAIN_PARTS = ['replay', 'mesh', 'live'];

const entryOf = (name: string): URL => new URL(`${name}/index.ts`, import.meta.url);
// The soak takes an hour, and has a command of its own.
const parts = readdirSync(import.meta.dirname).filter((name) => name !== 'soak' && existsSync(entryOf(name)));
const asked = process.argv.length > 2 ? process.argv.slice(2) : MAIN_PARTS;

const unknown = asked.find((name) => !parts.includes(name));
if (unknown) {
  console.error(`There is no benchmark "${unknown}". Choose from: ${parts.join(', ')}.`);
  process.exit(2);
}

for (const name of asked) {
  console.log(`\n=== ${name} ===\n`);
  const { run } = (await import(entryOf(name).href)) as { run: () => Promise<void> };
  await run();
}
