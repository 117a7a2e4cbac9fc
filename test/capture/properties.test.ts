import fc from 'fast-check';
import { expect, it } from 'vitest';
import { UserError } from '../../src/base/errors.js';
import { total } from '../../src/base/tally.js';
import { renderReport } from '../../src/capture/replay/render.js';
import { anySegmentationGivesTheSameMessages, damagedCapture, everyPacketIsCountedOnce } from './properties.js';
import { nonZero, replay } from './support.js';

const seed = 1;

it('counts each packet of a damaged capture exactly once', () => {
  fc.assert(everyPacketIsCountedOnce, { seed, numRuns: 500 });
});

it('reads the same messages however TCP cuts, repeats and reorders them', () => {
  fc.assert(anySegmentationGivesTheSameMessages, { seed, numRuns: 300 });
});

it('gives a report that adds up, or a clear error, for a damaged capture', async () => {
  const property = fc.asyncProperty(damagedCapture, async (file) => {
    const report = await replay(file, { loss: 0.2 }).catch((error) => void expect(error).toBeInstanceOf(UserError));
    if (!report) return;
    expect(total(nonZero(report.hits.outcomes, 'messages'))).toBe(report.hits.received.messages);
    expect(report.tcpBytes.saved).toBeGreaterThanOrEqual(0);
    expect(renderReport(report)).not.toMatch(/NaN|undefined|[^\n\P{Cc}]/u);
  });
  await fc.assert(property, { seed, numRuns: 80 });
});
