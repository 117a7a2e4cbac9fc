import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { extname, join, sep } from 'node:path';
import { fileURLToPath } from 'node:url';

/** What the build makes of `browser/`. The path holds from src/ as from dist/. */
const BUILT = fileURLToPath(new URL('../../../dist/browser', import.meta.url));
const CHART_LIBRARY = ['uPlot.iife.min.js', 'uPlot.min.css'];

const TYPES: Partial<Record<string, string>> = {
  '.html': 'text/html',
  '.css': 'text/css',
  '.js': 'text/javascript',
  '.svg': 'image/svg+xml',
};

export interface Content {
  type: string;
  body: string;
}

/** Files by their URL. A request only picks from this list, so it never becomes a path on disk. */
function listFiles(): Map<string, string> {
  const { resolve } = createRequire(import.meta.url);
  const built = readdirSync(BUILT, { recursive: true, encoding: 'utf8' });
  return new Map([
    ['/', join(BUILT, 'index.html')],
    ...built.map((name) => [`/page/${name.replaceAll(sep, '/')}`, join(BUILT, name)] as const),
    ...CHART_LIBRARY.map((name) => [`/page/${name}`, resolve(`uplot/dist/${name}`)] as const),
  ]);
}

let files: Map<string, string> | undefined;

/** Read for each request: they are small and seldom asked for, and so take no memory in between. */
export function pageFile(url: string): Content | undefined {
  const path = (files ??= listFiles()).get(url);
  const type = path && TYPES[extname(path)];
  return type ? { type, body: readFileSync(path, 'utf8') } : undefined;
}
