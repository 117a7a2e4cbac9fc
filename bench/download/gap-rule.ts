import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { SystemClock } from '../../src/base/clock.js';
import { formatShare } from '../../src/base/format.js';
import { randomBelow, seededRandom } from '../../src/base/random.js';
import { formatTable } from '../../src/base/table.js';
import { Download } from '../../src/download/download.js';
import { gapRule, type PieceChoice } from '../../src/download/picker/gaps.js';
import { planFor } from '../../src/download/planner.js';
import { startAria2, startNginx } from '../../test/download/support/real-programs.js';
import { median, writeSample } from './sample.js';

const SIZE = 64 * 1024 * 1024;
const PIECE_BYTES = 128 * 1024;
const PEERS = 3;
const ROUNDS = 3;

/** As clients without BEP 19 choose: any one of the rarest. */
const rarestFirst: PieceChoice = ({ taken, copies }, offered, random) => {
  const wanted = [...taken.keys()].filter((piece) => !taken[piece] && offered(piece));
  const fewest = Math.min(...wanted.map((piece) => copies[piece]!));
  const rarest = wanted.filter((piece) => copies[piece] === fewest);
  return rarest[randomBelow(random, rarest.length)];
};

export async function compareGapRule(dir: string): Promise<void> {
  console.log(`64 MiB in 512 pieces, from ${PEERS} aria2c seeds at 2 MiB/s each and one nginx at 4 MiB/s for each request.
Only the choice of pieces for peers differs. Requests are counted in nginx's log, over ${ROUNDS} runs.\n`);
  const sample = writeSample(dir, SIZE, PIECE_BYTES);
  const programs = [];
  const clock = new SystemClock((error) => console.error(error));
  try {
    const nginx = await startNginx(sample.root, dir, 'limit_rate 4m; sendfile_max_chunk 64k;');
    programs.push(nginx);
    while (programs.length <= PEERS) {
      programs.push(await startAria2(sample.torrent(), sample.root, '--bt-seed-unverified', '--max-upload-limit=2M'));
    }
    const peers = programs.slice(1).map(({ port }) => ({ host: '127.0.0.1', port }));
    const rows = [];
    for (const [name, pieceChoice] of Object.entries({ 'gap rule': gapRule, 'rarest first': rarestFirst })) {
      const requests: number[] = [];
      let fromMirror = 0;
      for (let round = 0; round < ROUNDS; round++) {
        const [random, out, before] = [seededRandom(round), join(dir, 'out'), nginx.requests().length];
        const plan = await planFor(sample.torrent(nginx.url), peers, random);
        const download = new Download(plan, {
          out,
          listen: undefined,
          clock,
          random,
          wallClock: Date.now,
          pieceChoice,
        });
        await download.run();
        // nginx logs a request that was cut short only once it notices.
        await new Promise((resolve) => setTimeout(resolve, 500));
        requests.push(nginx.requests().length - before);
        fromMirror += download.report().sources[0]!.bytes;
        rmSync(out, { recursive: true });
      }
      rows.push([name, median(requests), requests.join(' '), formatShare(fromMirror, ROUNDS * SIZE)]);
    }
    console.log(formatTable(['', 'median requests', 'each run', "mirror's share"], rows).join('\n'));
  } finally {
    clock.stop();
    await Promise.all(programs.map((program) => program.stop()));
  }
}
