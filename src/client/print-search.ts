import { SystemClock } from '../base/clock.js';
import { UserError } from '../base/errors.js';
import { formatBytes, formatDuration } from '../base/format.js';
import { printable, printableJson } from '../base/printable.js';
import { systemRandom } from '../base/random.js';
import { abortOnStop } from '../base/signals.js';
import { emptyTally } from '../base/tally.js';
import { placeCall } from '../net/dialling/command-call.js';
import { formatEndpoint, type HostPort } from '../wire/address.js';
import type { SearchResult } from './search-result.js';
import type { QueryTerms } from './search-terms.js';
import { Search } from './search.js';

export interface SearchRequest {
  ultrapeer: HostPort;
  /** Where the calls to ultrapeers are counted. */
  dataDir?: string | undefined;
  terms: QueryTerms[];
  timeoutMs: number;
  oob: boolean;
  json: boolean;
}

function describe({ name, size, source, firewalled, magnet, via }: SearchResult): string {
  const origin = `${formatBytes(size)} from ${source}${firewalled ? ' (firewalled)' : ''} by ${via.toUpperCase()}`;
  return `${printable(name)}\n  ${origin}\n  ${magnet ?? 'no magnet link: the responder gave no hash'}`;
}

/** Results go to standard output as they come, and all else to standard error. */
export async function printSearch(request: SearchRequest): Promise<void> {
  const clock = new SystemClock((error) => console.error(error));
  const counts = emptyTally(['tcp', 'oob', 'osqh']);
  const onResult = (result: SearchResult): void => {
    counts[result.via]++;
    console.log(request.json ? printableJson(result) : describe(result));
  };
  const note = (text: string): void => void (request.json || console.error(text));
  try {
    const ultrapeer = await placeCall(request.ultrapeer, { clock, dataDir: request.dataDir, onWait: console.error });
    const search = await Search.start({ ...request, ultrapeer, clock, random: systemRandom, onResult });
    const udp = search.oobAddress ? `taking UDP at ${formatEndpoint(search.oobAddress)}` : 'by TCP only';
    note(`Searching through ${formatEndpoint(ultrapeer)} for ${formatDuration(request.timeoutMs)}, ${udp}.`);
    const lost = await Promise.race([search.link.ended, untilTimeoutOrStop(clock, request.timeoutMs)]);
    await search.stop();
    note(
      `${search.results} ${search.results === 1 ? 'result' : 'results'}: ${counts.tcp} by TCP, ${counts.oob} by OOB, ${counts.osqh} by OSQH.`,
    );
    if (lost !== undefined) throw new UserError(`the ultrapeer ended the link early: ${printable(lost)}`);
  } finally {
    clock.stop();
  }
}

/** Ctrl-C, or a reader such as `head` that has had enough, ends the search as the time limit does. */
function untilTimeoutOrStop(clock: SystemClock, timeoutMs: number): Promise<undefined> {
  return new Promise((resolve) => {
    const end = (): void => resolve(undefined);
    clock.after(timeoutMs, end);
    abortOnStop().addEventListener('abort', end);
    process.stdout.once('error', end);
  });
}
