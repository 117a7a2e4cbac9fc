// What one request costs the upload queue, by the length of the queue.
import { VirtualClock } from '../../src/base/clock.js';
import { randomBelow, seededRandom } from '../../src/base/random.js';
import { formatTable } from '../../src/base/table.js';
import { type Ask, UploadQueue } from '../../src/upload/queue/upload-queue.js';
import { formatQueueReply, formatQueueRequest, parseQueueRequest } from '../../src/wire/queue-headers.js';

const LENGTHS = [5000, 50_000];
const ROUNDS = 9;
const REQUESTS_PER_ROUND = 50_000;
const LEAVING_PERCENT = 10;
const RETRY_MS = 600_000;

interface Client {
  ip: string;
  headers: Record<string, string>;
}

interface Round {
  requestMicros: number;
  saveMs: number;
}

/** Returns a function that runs one round. */
function queueOf(length: number): () => Round {
  const clock = new VirtualClock();
  const random = seededRandom(length);
  const queue = new UploadQueue({
    settings: { uploadSlots: 0, uploadQueue: length },
    clock,
    random,
    callBack: () => undefined,
    estimateWait: (bytes) => bytes / 65_536,
  });
  const ask = (client: Client): string => {
    const connection = { close: () => undefined };
    const file = { sha1: 'A'.repeat(32), fileSize: 5e6, bytes: 5e6 };
    const request: Ask = { connection, ip: client.ip, ...file, ...parseQueueRequest(client.headers) };
    const verdict = queue.request(request);
    if (verdict.outcome === 'wait') {
      formatQueueReply(verdict.reply);
      client.headers['x-queued'] = formatQueueRequest(verdict.reply)['X-Queued']!;
    }
    return verdict.outcome;
  };
  const clients = Array.from({ length }, (_, n) => ({
    ip: `10.0.${n >> 8}.${n & 255}`,
    headers: { 'x-queue': '1.0' },
  }));
  let turn = 0;

  return () => {
    const startedAt = performance.now();
    let requests = 0;
    while (requests < REQUESTS_PER_ROUND) {
      // A stride with no factor in common with the length visits the places in a scattered order.
      const client: Client = clients[(turn++ * 7919) % length]!;
      clock.advance(RETRY_MS / length);
      if (client.headers['x-queued'] && randomBelow(random, 100) < LEAVING_PERCENT) {
        client.headers['x-queued'] = client.headers['x-queued'].replace(/\d+/, '9999999');
        ask(client);
        delete client.headers['x-queued'];
        requests++;
      }
      ask(client);
      requests++;
    }
    const requestMicros = (1000 * (performance.now() - startedAt)) / requests;
    if (queue.length < 0.99 * length) throw new Error(`the queue of ${length} shrank to ${queue.length}`);
    const savingAt = performance.now();
    JSON.stringify(queue.stored());
    return { requestMicros, saveMs: performance.now() - savingAt };
  };
}

export async function run(): Promise<void> {
  console.log(
    `PARQ requests to a full queue on a virtual clock, from headers in to headers out, with no sockets or disk.\n` +
      `${LEAVING_PERCENT}% of the clients that ask lose their place and join at the back. ` +
      `Median of ${ROUNDS} alternating rounds of ${REQUESTS_PER_ROUND} requests.\n`,
  );
  const queues = LENGTHS.map(queueOf);
  for (const warmUp of queues) warmUp();
  const rounds = Array.from({ length: ROUNDS }, () => queues.map((round) => round()));
  const median = (at: number, figure: keyof Round): number =>
    rounds.map((round) => round[at]![figure]).sort((a, b) => a - b)[ROUNDS >> 1]!;
  const rows = LENGTHS.map((length, at) => [
    length,
    median(at, 'requestMicros').toFixed(1),
    `${(median(at, 'requestMicros') / median(0, 'requestMicros')).toFixed(2)}x`,
    median(at, 'saveMs').toFixed(1),
  ]);
  console.log(formatTable(['places', 'µs a request', 'ratio', 'ms to encode for a save'], rows).join('\n'));
}
