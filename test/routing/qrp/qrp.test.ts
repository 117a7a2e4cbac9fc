import { deflateSync, inflateSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { randomBelow, sample, seededRandom } from '../../../src/base/random.js';
import {
  le16,
  message,
  nameOf,
  payloadOf,
  qrpPatch,
  qrpReset,
  qrpSlot,
  qrpTable,
} from '../../support/core-messages.js';
import { query } from '../../support/core-messages.js';
import { localContent, localFiles, Rig, times } from '../../support/core-rig.js';

function leafWith(...messages) {
  const rig = new Rig();
  const [source, leaf] = [rig.ultrapeer(), rig.leaf().send(...messages)];
  const gets = (text, urn) => (source.send(query({ text, urn })), leaf.take('query').length === 1);
  return { rig, leaf, gets };
}

it("hashes in these tests as gtk-gnutella's own vectors say", () => {
  expect([qrpSlot('ebcklmenq', 13), qrpSlot('ndflaleme', 16), qrpSlot('3NJA9', 10)]).toEqual([3527, 45559, 581]);
});

describe("a leaf's table", () => {
  const formats = [1, 2, 4, 8].flatMap((entryBits) => [true, false].map((compressed) => ({ entryBits, compressed })));

  it.each(formats)('takes a reset and patches of $entryBits bits (compressed: $compressed)', (format) => {
    const options = { ...format, chunk: format.compressed ? 7 : 4000 };
    const { leaf, gets } = leafWith(...qrpTable(['lunar', 'solar'], options));
    expect(['lunar', 'solar', 'stellar'].map((word) => gets(word))).toEqual([true, true, false]);
    leaf.send(...qrpPatch({ add: ['stellar'], remove: ['solar'], ...options }));
    expect(['lunar', 'solar', 'stellar'].map((word) => gets(word))).toEqual([true, false, true]);
  });

  it.each(times(22, (bits) => bits))('may have 2^%i slots', (bits) => {
    const { gets } = leafWith(...qrpTable(['lunar'], { bits, entryBits: 1 }));
    const words = ['lunar', ...times(20, (index) => `word${index}`)];
    const expected = words.map((word) => qrpSlot(word, bits) === qrpSlot('lunar', bits));
    expect(words.map((word) => gets(word))).toEqual(expected);
  });

  it('is checked in full when it is larger than the index', () => {
    const candidates = times(3000, (index) => (index * 7919 + 50_000).toString(36));
    const byRow = new Map();
    const twin = candidates.find((word) => {
      const other = byRow.get(qrpSlot(word, 16));
      if (!other) byRow.set(qrpSlot(word, 16), word);
      return other && qrpSlot(other, 20) !== qrpSlot(word, 20);
    });
    const word = byRow.get(qrpSlot(twin, 16));
    const { gets } = leafWith(...qrpTable([word], { bits: 20 }));
    expect([gets(word), gets(twin)]).toEqual([true, false]);
  });

  it('matches nothing before its first patch is complete, or after a reset', () => {
    const messages = qrpTable(['lunar'], { compressed: false });
    const { leaf, gets } = leafWith(...messages.slice(0, -1));
    expect(gets('lunar')).toBe(false);
    leaf.send(messages.at(-1));
    expect(gets('lunar')).toBe(true);
    leaf.send(qrpReset(1024));
    expect(gets('lunar')).toBe(false);
  });

  it.each([
    ['lunar survey', true],
    ['lunar other', false],
    ['lunar survey other', true],
    ['lunar other words', false],
    ['lunar survey other words', false],
    ['LÚNAR-Survey of a', true],
    ['of a', false],
  ])('needs all of up to two words and two thirds of more, as gtk-gnutella does: "%s"', (text, expected) => {
    expect(leafWith(...qrpTable(['lunar', 'survey'])).gets(text)).toBe(expected);
  });

  it('matches a SHA-1 query by its URN, whatever the words', () => {
    const [held, other] = ['PLSTHIPQGSSZTS5FJUPAKUZWUGYQYPFB', 'B'.repeat(32)].map((sha1) => `urn:sha1:${sha1}`);
    const { gets } = leafWith(...qrpTable([held]));
    expect([gets('', held), gets('unknown', held), gets('\\', other)]).toEqual([true, true, false]);
  });
});

it('finds through the index the same leaves as a look at each table, as leaves come, change and go', () => {
  const random = seededRandom(5);
  const vocabulary = times(40, (index) => `w${(index * 104_729 + 9999).toString(36)}`);
  const rig = new Rig();
  const source = rig.ultrapeer();
  const tables = new Map();
  let matches = 0;
  for (let step = 0; step < 160; step++) {
    const [old] = sample(random, tables.keys(), 1);
    if (old && step % 5 === 0) {
      old.close();
      tables.delete(old);
    }
    const leaf = old && step % 5 === 1 ? old : rig.leaf();
    const [bits] = sample(random, [6, 10, 16, 18], 1);
    const words = sample(random, vocabulary, 20);
    leaf.send(...qrpTable(words, { bits, entryBits: 1 }));
    tables.set(leaf, { bits, slots: new Set(words.map((word) => qrpSlot(word, bits))) });

    const asked = sample(random, vocabulary, 1 + randomBelow(random, 9));
    source.send(query({ text: asked.join(' ') }));
    const expected = [...tables.values()].map(({ bits, slots }) => {
      const found = asked.filter((word) => slots.has(qrpSlot(word, bits))).length;
      return Number(asked.length < 3 ? found === asked.length : Math.floor((3 * found) / asked.length) >= 2);
    });
    expect([...tables.keys()].map((link) => link.take('query').length)).toEqual(expected);
    matches += expected.filter(Boolean).length;
  }
  expect(tables.size).toBeGreaterThan(64);
  expect(matches).toBeGreaterThan(1000);
});

describe('a table that changes its size without a reset, as Phex does', () => {
  /** The difference between two tables, slot by slot, in as many 4-bit entries as the new one has slots. */
  function resizingPatch(before, after) {
    const entries = Buffer.alloc(2 ** after.bits / 2);
    const [old, now] = [before, after].map(({ words, bits }) => words.map((word) => qrpSlot(word, bits)));
    const write = (slot, value) => (entries[slot >> 1] |= slot & 1 ? value : value << 4);
    for (const slot of now) if (!old.includes(slot)) write(slot, 0xa);
    for (const slot of old) if (!now.includes(slot)) write(slot, 6);
    return message(0x30, {}, [1, 1, 1, 1, 4], deflateSync(entries));
  }

  it.each([
    [14, 15],
    [14, 17],
    [16, 15],
  ])('is followed from 2^%i slots to 2^%i', (oldBits, bits) => {
    const rig = new Rig();
    const before = { words: ['lunar', 'solar'], bits: oldBits };
    const leaf = rig.leaf().send(...qrpTable(before.words, { bits: oldBits }));
    leaf.send(resizingPatch(before, { words: ['lunar', 'stellar'], bits }));
    const asker = rig.ultrapeer();
    const reaches = (text) => (asker.send(query({ text })), leaf.take('query').length);
    expect([leaf.closed, ...['lunar', 'solar', 'stellar'].map(reaches)]).toEqual([false, 1, 0, 1]);
  });
});

describe('a bad table ends the link with Bye 413', () => {
  const patch = (header, data = []) => message(0x30, {}, [1, ...header], data);

  it.each([
    ['2^22 slots', 'tooLarge', [qrpReset(2 ** 22)]],
    ['a size that is no power of two', 'malformed', [qrpReset(1000)]],
    ['a patch before any reset', 'malformed', qrpPatch({})],
    ['a gap in the sequence', 'malformed', [qrpReset(8), patch([1, 3, 0, 8]), patch([3, 3, 0, 8])]],
    ['a change of entry size', 'malformed', [qrpReset(8), patch([1, 2, 0, 8]), patch([2, 2, 0, 4])]],
    ['3-bit entries', 'malformed', [qrpReset(8), patch([1, 1, 0, 3])]],
    ['broken zlib', 'malformed', [qrpReset(8), patch([1, 1, 1, 8], [1, 2, 3])]],
    ['one entry too many', 'tooLarge', [qrpReset(8), patch([1, 1, 0, 8], Buffer.alloc(9))]],
    ['a longer patch of no table size', 'tooLarge', [qrpReset(16_384), patch([1, 1, 0, 8], Buffer.alloc(20_000))]],
    ['8 MiB once inflated', 'tooLarge', [qrpReset(65_536), patch([1, 1, 1, 8], deflateSync(Buffer.alloc(1 << 23)))]],
  ])('%s', (_, reason, messages) => {
    const { rig, leaf } = leafWith(...messages);
    expect(payloadOf(leaf.take('bye')[0]).subarray(0, 2)).toEqual(le16(413));
    expect([leaf.closed, rig.drops]).toEqual([true, { [reason]: 1 }]);
  });

  it('the ninth of the largest tables at once', () => {
    const table = qrpTable(['lunar'], { bits: 21, entryBits: 1 });
    const { leaf } = leafWith(...times(8, () => table).flat());
    expect(leaf.closed).toBe(false);
    expect(leaf.send(...table).closed).toBe(true);
  });
});

describe('last-hop QRP', () => {
  /** Follows our table as a neighbour would. */
  function watcher(rig) {
    const link = rig.ultrapeer({ lastHopQrp: true });
    link.received.push(...link.greeting);
    const view = { patches: 0, levels: [], infinity: 0 };
    return () => {
      let data = [];
      for (const payload of link.take('qrp').map(payloadOf)) {
        if (payload[0] === 0) view.levels = new Array(payload.readUInt32LE(1)).fill((view.infinity = payload[5]));
        else data.push(payload.subarray(5));
        if (payload[0] === 0 || payload[1] < payload[2]) continue;
        expect([...payload.subarray(3, 5)]).toEqual([1, 4]);
        inflateSync(Buffer.concat(data)).forEach((byte, at) => {
          view.levels[2 * at] += (byte << 24) >> 28;
          view.levels[2 * at + 1] += (byte << 28) >> 28;
        });
        data = [];
        view.patches++;
      }
      const slots = view.levels.flatMap((level, slot) => (level < view.infinity ? slot : []));
      return { slots, patches: view.patches };
    };
  }
  const slotsOf = (...words) => [...new Set(words.map((word) => qrpSlot(word, 16)))].sort((a, b) => a - b);

  it("sends the merger of the leaves' tables and the node's own, and then the changes", () => {
    const rig = new Rig();
    const [early, plain] = [watcher(rig), rig.ultrapeer()];
    const leaf = rig.leaf({ words: ['solar', 'lunar'] });
    rig.leaf().send(...qrpTable(['stellar'], { bits: 20 }));
    rig.core.content = localContent(localFiles(1));
    const own = rig.core.content.words;
    rig.advance(1000);
    expect(early().slots).toEqual(slotsOf('solar', 'stellar', ...own));
    const late = watcher(rig);
    leaf.close();
    rig.advance(1000);
    for (const view of [early, late]) expect(view().slots).toEqual(slotsOf('stellar', ...own));
    expect([...plain.greeting, ...plain.received].map(nameOf)).not.toContain('qrp');
  });

  it('sends four patches at once, then one every 30 s, and none when nothing changed', () => {
    const rig = new Rig();
    const view = watcher(rig);
    const leaf = rig.leaf({ words: [] });
    const words = times(100, (index) => `w${(index * 104_729).toString(36)}x`);
    for (const word of words) {
      leaf.send(...qrpPatch({ add: [word] }));
      rig.advance(1000);
    }
    expect(view().patches).toBe(1 + 4 + 3);
    rig.advance(300_000);
    expect(view()).toEqual({ slots: slotsOf(...words), patches: 1 + 4 + 4 });
  });

  it("honours a neighbour's table on the last hop only", () => {
    const rig = new Rig();
    const [source, picky, plain] = times(3, () => rig.ultrapeer());
    picky.send(...qrpTable(['lunar']));
    source.send(query({ text: 'lunar', ttl: 2 }), query({ text: 'solar', ttl: 2 }), query({ text: 'solar', ttl: 3 }));
    const got = picky.take('query').map((sent) => [sent.toString('latin1', 25, 30), sent[17]].join());
    expect(got).toEqual(['lunar,1', 'solar,2']);
    expect(plain.take('query')).toHaveLength(3);
  });
});
