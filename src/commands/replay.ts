import { getHeapStatistics } from 'node:v8';
import type { CommandModule } from 'yargs';
import { printableJson } from '../base/printable.js';
import { abortOnStop } from '../base/signals.js';
import { inlineLess, keepHeapSmall } from '../base/small-heap.js';
import { CLAIMER_NAMES, type ClaimerName } from '../capture/claimer-names.js';
import type { NodeAddress } from '../capture/replay/node-finder.js';
import type { SettingName } from '../settings/declarations.js';
import { loadSettings } from '../settings/load.js';
import { keyOf } from '../settings/names.js';
import { parseQuantity } from '../settings/units.js';
import { canonicalIp, parseEndpoint } from '../wire/address.js';
import { lossOf, refuseFlag } from './flag-values.js';
import { isToBePlayed, PLAY_FLAGS, playAgainst } from './play.js';
import { withSettingFlags } from './setting-flags.js';

const MAX_ROUND_TRIP_MS = 60_000;
const LARGE_HEAP_BYTES = 96 << 20;
const HEAP_CHECK_MS = 500;

/** The settings that bear on a hit's way. */
const SETTINGS: SettingName[] = [
  'osqh',
  'osqhStrict',
  'osqhDeadline',
  'osqhDelay',
  'osqhFirstDelay',
  'osqhRetry',
  'osqhMaxDatagram',
  'osqhQueryBuffer',
  'osqhTotalBuffer',
  'udpRate',
  'maxRoutes',
  'lan',
];

function claimerOf(text: string): ClaimerName {
  const name = CLAIMER_NAMES.find((known) => known === text.toLowerCase());
  return name ?? refuseFlag('claimer', text, `one of ${CLAIMER_NAMES.join(', ')}`);
}

function quantityOf(
  flag: string,
  text: string,
  measure: 'duration' | 'integer',
  max: number,
  expected: string,
): number {
  const value = parseQuantity(text, measure) ?? NaN;
  return value >= 0 && value <= max ? value : refuseFlag(flag, text, expected);
}

function nodeOf(text: string): NodeAddress {
  const ip = canonicalIp(text.replace(/^\[(.*)\]$/, '$1'));
  return ip ? { ip } : (parseEndpoint(text) ?? refuseFlag('node', text, 'an IP address or IP:PORT'));
}

/** A small heap costs CPU time, and only a long replay needs it. */
function keepHeapSmallOnceLarge(): void {
  const watch = setInterval(() => {
    if (getHeapStatistics().total_heap_size < LARGE_HEAP_BYTES) return;
    clearInterval(watch);
    keepHeapSmall();
  }, HEAP_CHECK_MS).unref();
}

const text = { type: 'string', requiresArg: true } as const;

export const replayCommand: CommandModule = {
  command: 'replay [file..]',
  describe: 'Show what OSQH would have saved on a recording or packet capture',
  builder: (yargs) =>
    withSettingFlags(
      yargs
        .positional('file', {
          type: 'string',
          describe: 'pcap or pcapng, gzipped or not, read in time order; - or none for standard input',
        })
        .options({
          node: { ...text, describe: "The captured node's IP or IP:PORT (repeatable); found by itself when not set" },
          claimer: { ...text, default: 'gtk-gnutella', describe: `Querier to model (${CLAIMER_NAMES.join(', ')})` },
          loss: { ...text, default: '0', describe: 'Share of datagrams lost each way, such as 0.05 or 5%' },
          rtt: { ...text, default: '100ms', describe: 'Round trip to a querier' },
          seed: { ...text, default: '1', describe: 'Decides which datagrams are lost' },
          ...PLAY_FLAGS,
          json: { type: 'boolean', describe: 'Print JSON' },
        }),
      SETTINGS,
    ),
  async handler(flags) {
    const all = (flag: string): string[] => [flags[flag] ?? []].flat().map(String);
    const last = (flag: string): string => all(flag).at(-1) ?? '';
    const model = {
      node: all('node').map(nodeOf),
      claimer: claimerOf(last('claimer')),
      loss: lossOf(last('loss')),
      roundTripMs: quantityOf('rtt', last('rtt'), 'duration', MAX_ROUND_TRIP_MS, 'a duration up to 60s, such as 100ms'),
      seed: quantityOf('seed', last('seed'), 'integer', 2 ** 32 - 1, 'a whole number below 2^32'),
      settings: (await loadSettings(flags)).settings,
    };
    const { inputsOf, STANDARD_INPUT } = await import('../capture/file/input.js');
    const { replayCaptures } = await import('../capture/replay/replay.js');
    const { renderReport } = await import('../capture/replay/render.js');
    // yargs leaves a lone dash out of a list.
    const paths = [...all('file'), ...(process.argv.includes(STANDARD_INPUT) ? [STANDARD_INPUT] : [])];
    if (isToBePlayed(flags, ['claimer', 'loss', 'rtt', 'seed', 'config', ...SETTINGS.map(keyOf)])) {
      return playAgainst(flags, paths, model.node);
    }
    inlineLess();
    keepHeapSmallOnceLarge();
    const signal = abortOnStop();
    const report = await replayCaptures(inputsOf(paths, { signal, showsProgress: true }), { ...model, signal });
    console.log(flags.json ? printableJson(report) : renderReport(report));
  },
};
