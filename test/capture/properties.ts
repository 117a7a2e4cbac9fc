// Shared by the quick tests and by long fuzzing runs.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { ACK, udpPacket } from '../../bench/replay/frames.js';
import { total } from '../../src/base/tally.js';
import { CaptureReader, NotACapture } from '../../src/capture/file/capture-reader.js';
import { Dissector } from '../../src/capture/packets/dissector.js';
import { deflated, dissect, hit, host, link, NODE, nonZero, oneSearch, pcapOf, query } from './support.js';
import { RECORDED, recorded } from './recorded.js';

const MESSAGES = [query(1), hit(1, { xmlBytes: 200 }), query(2), hit(2, { entries: 3 })];
const DEFLATED = deflated(...MESSAGES);

function compressedLink() {
  const { caller, packets } = link(host(1), { confirmation: { 'Content-Encoding': 'deflate' } });
  return pcapOf([...packets, ...caller.data(DEFLATED, 40), udpPacket(host(1), NODE, query(1))]);
}

const SAMPLES = [pcapOf(oneSearch()), compressedLink(), ...RECORDED.map(recorded)];

/** A real capture, with bytes overwritten and perhaps its end cut off. */
export const damagedCapture = fc
  .tuple(
    fc.nat(SAMPLES.length - 1),
    fc.array(fc.tuple(fc.noBias(fc.nat()), fc.nat(255)), { maxLength: 40, size: 'max' }),
    fc.option(fc.noBias(fc.nat()), { freq: 2 }),
  )
  .map(([sample, changes, cut]) => {
    const file = Buffer.from(SAMPLES[sample]!);
    for (const [at, byte] of changes) file[at % file.length] = byte;
    return file.subarray(0, cut === null ? undefined : cut % file.length);
  });

export const everyPacketIsCountedOnce = fc.property(
  damagedCapture,
  fc.integer({ min: 50, max: 5000 }),
  (file, chunkSize) => {
    const ignore = () => undefined;
    const dissector = new Dissector({ onHandshake: ignore, onLinkUp: ignore, onMessage: ignore, onLinkDown: ignore });
    const reader = new CaptureReader((frame) => dissector.add(frame));
    try {
      for (let at = 0; at < file.length; at += chunkSize) reader.push(file.subarray(at, at + chunkSize));
      reader.end();
    } catch (error) {
      if (!(error instanceof NotACapture)) throw error;
    }
    dissector.end();
    const { all, read, skipped } = dissector.census;
    for (const field of ['packets', 'bytes'] as const)
      assert.equal(read[field] + total(nonZero(skipped, field)), all[field]);
    assert.ok(Number.isFinite(dissector.nowMs));
  },
);

/** Segments that cover the stream, each reaching back over earlier ones, in any order. */
const segmentation = fc
  .array(fc.record({ end: fc.nat(DEFLATED.length), overlap: fc.nat(60), order: fc.nat() }), { maxLength: 30 })
  .map((cuts) =>
    [...cuts, { end: DEFLATED.length, overlap: 0, order: cuts[0]?.order ?? 0 }]
      .sort((a, b) => a.end - b.end)
      .map((cut, index, all) => ({ ...cut, start: Math.max(0, (all[index - 1]?.end ?? 0) - cut.overlap) }))
      .sort((a, b) => a.order - b.order),
  );

const firstSeq = fc.oneof(
  fc.nat(2 ** 32 - 1),
  fc.integer({ min: 2 ** 32 - 300, max: 2 ** 32 - 1 }),
  fc.integer({ min: 2 ** 31 - 300, max: 2 ** 31 }),
);

export const anySegmentationGivesTheSameMessages = fc.property(segmentation, firstSeq, (segments, firstSeq) => {
  const { caller, packets } = link(host(1), { confirmation: { 'Content-Encoding': 'deflate' }, firstSeq });
  const base = caller.seq;
  for (const { start, end } of segments) {
    caller.seq = base + start;
    packets.push(caller.segment(ACK, DEFLATED.subarray(start, end)));
  }
  const { messages, skipped } = dissect(packets);
  assert.deepEqual({ messages, skipped }, { messages: MESSAGES, skipped: {} });
});
