import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';

const ROOT = join(import.meta.dirname, '../..');
const PAGES = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs'), { recursive: true }).map((name) => join('docs', name)),
].filter((name) => name.endsWith('.md'));

const proseOf = (path: string) => readFileSync(path, 'utf8').replace(/^```[^]*?^```/gm, '');
const anchorsOf = (path: string) =>
  [...proseOf(path).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

it('has no link to a page or a heading that is not there', () => {
  const links = PAGES.flatMap((page) =>
    [...proseOf(join(ROOT, page)).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].map(([, file, anchor]) => ({
      page,
      file,
      anchor,
    })),
  );
  const broken = links.filter(({ page, file, anchor }) => {
    const target = file ? join(ROOT, dirname(page), file) : join(ROOT, page);
    return !existsSync(target) || (anchor && !anchorsOf(target).includes(anchor));
  });
  expect(links.length).toBeGreaterThan(100);
  expect(broken).toEqual([]);
});

it('has as many cells in each row of a table as in its heading', () => {
  const cells = (row: string) => row.split(/(?<!\\)\|/).length;
  const uneven = PAGES.flatMap((page) =>
    (proseOf(join(ROOT, page)).match(/^(\|.*\n)+/gm) ?? []).flatMap((table) => {
      const rows = table.trimEnd().split('\n');
      return rows.filter((row) => cells(row) !== cells(rows[0])).map((row) => `${page}: ${row}`);
    }),
  );
  expect(uneven).toEqual([]);
});
