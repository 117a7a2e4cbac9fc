// What recording adds to the CPU time of routing.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { VirtualClock } from '../../src/base/clock.js';
import { formatBytes } from '../../src/base/format.js';
import { silentLog } from '../../src/base/log.js';
import { seededRandom } from '../../src/base/random.js';
import { formatTable } from '../../src/base/table.js';
import { Recording } from '../../src/capture/record/recording.js';
import { Core } from '../../src/routing/core.js';
import { defaultSettings } from '../../src/settings/declarations.js';
import { encodeQuery } from '../../src/wire/query.js';

const LINKS = 10;
const QUERIES = 50_000;
const QUERIES_PER_TURN = 200;
const ROUNDS = 3;

const METHOD = `A core with ${LINKS} ultrapeer links and no sockets floods ${QUERIES.toLocaleString('en-US')} queries, without and with a recording to the
temporary folder. CPU time is user plus system time, over all threads, and the least of ${ROUNDS} alternating rounds. A message
is one that is received or sent. A live node also spends time on sockets, TLS and compression, which are left out here.
`;

async function measure(file: string | undefined): Promise<{ microseconds: number; fileBytes: number }> {
  const clock = new VirtualClock();
  const address = { ip: '203.0.113.1', port: 6346 };
  const udp = { families: [4] as const, send: () => undefined };
  const core = new Core({ clock, random: seededRandom(1), settings: defaultSettings(), address, udp });
  const link = { send: () => true, close: () => undefined };
  const peers = Array.from({ length: LINKS }, (_, index) =>
    core.addPeer(link, { role: 'ultrapeer', remote: { ip: `198.51.100.${index + 1}`, port: 6346 } }),
  );
  const queries = Array.from({ length: QUERIES }, (_, index) =>
    encodeQuery({ muid: core.newMuid(), ttl: 3, hops: 1 }, { text: `goldberg variations ${index}` }),
  );
  const recording = file === undefined ? undefined : await Recording.start(core, file, silentLog);

  const before = process.cpuUsage();
  for (const [index, query] of queries.entries()) {
    core.receive(peers[index % LINKS]!, query);
    if (index % QUERIES_PER_TURN !== 0) continue;
    clock.advance(50);
    await sleep(1);
  }
  if (recording?.state.ended) throw new Error(`the recording ended: ${recording.state.ended}`);
  await recording?.stop('done');
  const { user, system } = process.cpuUsage(before);
  const messages = core.stats.tcpIn.query.messages + core.stats.tcpOut.query.messages;
  if (messages !== QUERIES * LINKS) throw new Error('the core did not flood every query');
  return { microseconds: (user + system) / messages, fileBytes: recording?.state.bytes ?? 0 };
}

export async function run(): Promise<void> {
  console.log(METHOD);
  const folder = await mkdtemp(join(tmpdir(), 'osqh-bench-'));
  try {
    let [off, on, fileBytes] = [Infinity, Infinity, 0];
    for (let round = 0; round < ROUNDS; round++) {
      off = Math.min(off, (await measure(undefined)).microseconds);
      const recorded = await measure(join(folder, `${round}.pcapng`));
      [on, fileBytes] = [Math.min(on, recorded.microseconds), recorded.fileBytes];
    }
    const rows = [
      ['off', off.toFixed(2), '1.0', '-'],
      ['on', on.toFixed(2), (on / off).toFixed(1), formatBytes(fileBytes)],
    ];
    console.log(formatTable(['Recording', 'CPU µs a message', 'Ratio', 'File'], rows).join('\n'));
  } finally {
    await rm(folder, { recursive: true });
  }
}
