import { basename } from 'node:path';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Catalogue } from '../../src/upload/index/catalogue.js';
import { Entries } from '../../src/upload/index/entries.js';
import { queryWords } from '../../src/wire/keywords.js';

function library(names = []) {
  const entries = new Entries();
  const catalogue = new Catalogue(entries);
  const offer = (path, sha1 = path) =>
    entries.put({ path, state: 'offered', share: 0, stamp: '1:1:1', hashes: { stamp: '1:1:1', sha1, index: 1 } });
  for (const name of names) offer(`/pub/${name}`);
  return { entries, catalogue, offer, names: (text) => catalogue.search(queryWords(text), []).map(({ name }) => name) };
}

const two = (n) => String(n).padStart(2, '0');

it.for([
  ['DSC00001.JPG', (n) => `DSC${String(n).padStart(5, '0')}.JPG`],
  ['IMG_1.jpg', (n) => `IMG_${6000 - n}.jpg`],
  ['photo (1).jpg', (n) => (n === 5999 ? 'photo.jpg' : `photo (${n}).jpg`)],
  ['2019-07-14 12.30.45.jpg', (n) => `2019-07-14 ${two(n % 24)}.${two(n % 59)}.${two(n % 53)}.jpg`],
])('each of 6,000 files named like %s is found by its name', ([, nameOf]) => {
  const all = Array.from({ length: 6000 }, (_, n) => nameOf(n));
  const { names } = library(all);
  const asked = all.filter((_, n) => n % 97 === 0 || n >= 5985);
  for (const query of [(name) => name, (name) => name.slice(0, -4)]) {
    expect(asked.filter((name) => !names(query(name)).includes(name))).toEqual([]);
  }
});

it('gives what a plain list would give, whatever comes and goes', () => {
  const word = fc.constantFrom('sun', 'sunset', 'sunday', 'moon', 'mo', '1', '12', 'été', '東京', 'x'.repeat(70));
  const path = fc.tuple(fc.constantFrom('a', 'b'), fc.array(word, { minLength: 1, maxLength: 2 }));
  const steps = fc.array(fc.tuple(path, fc.option(fc.constantFrom('A', 'B', 'C'), { freq: 3 })), {
    size: 'max',
    maxLength: 60,
  });
  const property = fc.property(steps, (changes) => {
    const { entries, catalogue, offer } = library();
    const model = new Map();
    for (const [[folder, words], sha1] of changes) {
      const file = `/${folder}/${words.join(' ')}`;
      if (sha1) offer(file, sha1);
      else entries.put({ path: file, state: 'away' });
      if (sha1) model.set(file, sha1);
      else model.delete(file);
    }
    const results = (files) => files.map(({ sha1, name }) => sha1 + name).sort();
    const files = [...model].map(([file, sha1]) => ({ sha1, name: basename(file) }));
    for (const query of ['sun', 'suns 1', 'moo sun', 'mo sun', 'ete', '東', 'xxx 12']) {
      const words = queryWords(query);
      const expected = files.filter(({ name }) =>
        words.every((one) => queryWords(name).some((own) => own.startsWith(one))),
      );
      expect(results(catalogue.search(words, []))).toEqual([...new Set(results(expected))]);
    }
    expect(results([...catalogue.findable()].filter(Boolean))).toEqual([...new Set(results(files))]);
    expect([...catalogue.contents()].flatMap((file) => file?.sha1 ?? []).sort()).toEqual(
      [...new Set(model.values())].sort(),
    );
    expect([catalogue.totals.files, entries.rowsIn('/a').length + entries.rowsIn('/b').length]).toEqual([
      model.size,
      model.size,
    ]);
  });
  fc.assert(property, { seed: 21, numRuns: 40 });
});
