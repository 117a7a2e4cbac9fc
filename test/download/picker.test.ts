import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { VirtualClock } from '../../src/base/clock.js';
import { seededRandom } from '../../src/base/random.js';
import { Content } from '../../src/download/content.js';
import { fillInTheGaps, gapRule, prettyRareWithBiggestGap } from '../../src/download/picker/gaps.js';
import { Picker } from '../../src/download/picker/picker.js';
import { Store } from '../../src/download/store/store.js';
import { scratchDir } from '../support/scratch.js';
import { KiB, noise, PIECE } from './support/content.js';

const all = () => true;

/** `Y` is held. A digit is the number of peers that have a missing piece, and `n` is 5. */
function swarm(map: string, peers = 1, heldShare = 0) {
  const marks = [...map];
  const copies = Uint16Array.from(marks, (mark) => Number(mark) || 5);
  return { taken: Uint8Array.from(marks, (mark) => Number(mark === 'Y')), copies, peers, heldShare };
}

describe('pretty rare with biggest gap', () => {
  test('takes the far end of the biggest gap when pieces are equally rare', () => {
    expect(prettyRareWithBiggestGap(swarm('YYnnnnYnnY'), all)).toBe(5);
    expect(prettyRareWithBiggestGap(swarm('YnnYnnnn'), all)).toBe(7);
    expect(prettyRareWithBiggestGap(swarm('YYnnnnYnnY'), (piece) => piece > 5)).toBe(8);
    expect(prettyRareWithBiggestGap(swarm('YYnn'), (piece) => piece < 2)).toBeUndefined();
  });

  test('leaves the deeper piece only for one that is rarer by more than sqrt(peers) - 1', () => {
    expect(prettyRareWithBiggestGap(swarm('nnnY3', 9), all)).toBe(2);
    expect(prettyRareWithBiggestGap(swarm('nnnY2', 9), all)).toBe(4);
    expect(prettyRareWithBiggestGap(swarm('nnnY3', 8), all)).toBe(4);
  });

  test('goes deeper for a piece that is commoner by at most sqrt(peers) - 1', () => {
    expect(prettyRareWithBiggestGap(swarm('3Y95', 9), all)).toBe(3);
    expect(prettyRareWithBiggestGap(swarm('3Y96', 9), all)).toBe(0);
  });

  test('chooses even when there are more peers than pieces', () => {
    expect(prettyRareWithBiggestGap(swarm('9', 9), all)).toBe(0);
  });
});

describe('fill in the gaps', () => {
  test('takes the last piece of the smallest gap, however common', () => {
    expect(fillInTheGaps(swarm('YY1111Y99Y'), all)).toBe(8);
    expect(fillInTheGaps(swarm('YYnnnnYnnY'), (piece) => piece < 5)).toBe(4);
  });

  test('does not forget a gap at the very end', () => {
    expect(fillInTheGaps(swarm('YnnnYnn'), all)).toBe(6);
    expect(fillInTheGaps(swarm('YYYn'), all)).toBe(3);
  });

  test('is used one time in ten, and only after half-way', () => {
    const random = seededRandom(1);
    const fills = (share: number) =>
      Array.from({ length: 5000 }, () => gapRule(swarm('YYnnnnYnnY', 1, share), all, random)).filter((p) => p === 8);
    expect(fills(0.5)).toHaveLength(0);
    expect(fills(0.51).length / 5000).toBeCloseTo(0.1, 1.5);
  });

  test('either rule gives a missing piece on offer whenever there is one', () => {
    const pieces = fc.array(fc.tuple(fc.constantFrom(...'Y1239'), fc.boolean()));
    const property = fc.property(pieces, fc.nat(50), (list, peers) => {
      const candidates = list.flatMap(([mark, offered], piece) => (mark !== 'Y' && offered ? piece : []));
      for (const rule of [fillInTheGaps, prettyRareWithBiggestGap]) {
        const choice = rule(swarm(list.map(([mark]) => mark).join(''), peers), (piece) => list[piece][1]);
        expect(candidates.length === 0 ? [undefined] : candidates).toContain(choice);
      }
    });
    fc.assert(property, { seed: 7 });
  });
});

function pickerOf(map: string, { seed = 1, lengths = [map.length * PIECE] } = {}) {
  let offset = 0;
  const files = lengths.map((length, index) => ({
    path: [`${index}`],
    remotePath: [],
    offset: (offset += length) - length,
    length,
    padding: false,
  }));
  const store = new Store(scratchDir(), new Content(files, PIECE), false);
  onTestFinished(() => store.close());
  [...map].forEach((mark, piece) => mark === 'Y' && store.keep(piece));
  const clock = new VirtualClock();
  const picker = new Picker(store, clock, seededRandom(seed), { expectPeers: true });
  return { picker, clock, mirror: () => picker.runForMirror({ bytes: 0 }, all) };
}

const piecesOf = (run) => [run.start / PIECE, run.end / PIECE];
const peer = () => ({ fetcher: { bytes: 0 }, onRevoked() {} });

describe('mirrors', () => {
  test('the first starts at a random piece, and runs to the end', () => {
    const runs = [1, 2, 3, 4, 5, 6].map((seed) => piecesOf(pickerOf('n'.repeat(500), { seed }).mirror()));
    expect(new Set(runs.map(([start]) => start)).size).toBe(6);
    expect(runs.map(([, end]) => end)).toEqual(Array(6).fill(500));
  });

  test('later ones start at the start of the biggest gap that no other is filling', () => {
    const { mirror } = pickerOf('YYnnnnnnnnnYnnY');
    expect([mirror(), mirror(), mirror()].map(piecesOf)).toEqual([
      [2, 11],
      [12, 14],
      [7, 11],
    ]);
  });

  test('a run ends where it meets the pieces of a peer', () => {
    const { picker, mirror } = pickerOf('Ynnnn');
    const run = mirror();
    expect(picker.pieceForPeer(peer(), all).piece).toBe(4);
    run.accept(noise(4 * PIECE));
    expect([run.done, ...picker.store.held]).toEqual([true, 1, 1, 1, 1, 0]);
  });

  test('small files go to peers first, and to mirrors last', () => {
    const lengths = [8 * PIECE, ...Array(160).fill(KiB), 4 * PIECE];
    expect(piecesOf(pickerOf('Y'.padEnd(22, 'n'), { lengths }).mirror())).toEqual([1, 8]);
    expect(pickerOf('n'.repeat(22), { lengths }).picker.pieceForPeer(peer(), all).piece).toBe(17);
    expect(piecesOf(pickerOf(`${'Y'.repeat(8)}${'n'.repeat(10)}YYYY`, { lengths }).mirror())).toEqual([8, 18]);
  });
});

test('the last piece leaves a stalled source, whose late bytes are then ignored', () => {
  const { picker, clock, mirror } = pickerOf('Yn');
  const stalled = mirror();
  clock.advance(1999);
  expect(mirror()).toBeUndefined();
  clock.advance(1);
  mirror().accept(noise(PIECE, 1));
  stalled.accept(noise(PIECE, 2));
  expect([stalled.revoked.aborted, picker.store.complete]).toEqual([true, true]);
  expect(picker.store.read(PIECE, PIECE).equals(noise(PIECE, 1))).toBe(true);
});
