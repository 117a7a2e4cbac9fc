import { describe, expect, it } from 'vitest';
import { parseEntries } from '../../../src/wire/hit.js';
import { OOB, oobMuid, query } from '../../support/core-messages.js';
import { localContent, Rig, times } from '../../support/core-rig.js';
import { QUERIER } from '../../support/core-search.js';

const file = (name, index, size = 5000) => ({
  index,
  name,
  size,
  sha1: 'ABCDEFGHIJKLMNOPQRSTUVWXYZ'[index].repeat(32),
});

/** The names in each hit that comes by TCP at once. */
function namesFound(files, { userAgent = undefined, ...options } = {}) {
  const rig = new Rig();
  rig.core.content = localContent(files);
  const hits = rig
    .ultrapeer({ userAgent })
    .send(query({ text: 'x', ...options }))
    .take('hit');
  return hits.map((sent) => parseEntries(sent).map(({ name }) => name));
}

describe("the node's own hits", () => {
  it('have at most ten entries', () => {
    const files = times(25, (index) => file(`x ${index}`, index));
    expect(namesFound(files).map(({ length }) => length)).toEqual([10, 10, 5]);
  });

  it('list two copies of a file in two hits', () => {
    const files = [file('x.pdf', 1), { ...file('x (1).pdf', 1), index: 2 }, file('x.ogg', 3)];
    expect(namesFound(files)).toEqual([['x.pdf'], ['x (1).pdf', 'x.ogg']]);
  });

  it.each([
    ['x\r\ny.ogg', 'x  y.ogg'],
    ['x\\..\\y.ogg', 'x_.._y.ogg'],
    ['x %2F', 'x _2F'],
    ['x 100% AC\\DC.ogg', 'x 100% AC\\DC.ogg'],
  ])('offer %j as %j', (name, offered) => {
    expect(namesFound([file(name, 1)])).toEqual([[offered]]);
  });

  describe.each(['x.wma', 'x.au', 'x mp3.zip', 'x (Full Version).mp3', 'x.ogg '])(
    'with %j, a name on the spam list',
    (name) => {
      const files = [file('x.ogg', 1), file(name, 2), file('x large.wma', 3, 200_001)];

      it('give it a hit of its own', () => {
        expect(namesFound(files)).toEqual([['x.ogg', 'x large.wma'], [name]]);
      });

      it('keep that hit off UDP', () => {
        expect(namesFound(files, { muid: oobMuid(QUERIER), flags: OOB })).toEqual([[name]]);
      });

      it('keep it from gtk-gnutella', () => {
        expect(namesFound(files, { userAgent: 'gtk-gnutella/1.2.3' })).toEqual([['x.ogg', 'x large.wma']]);
      });
    },
  );
});
