import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { randomBelow, seededRandom } from '../../src/base/random.js';
import { scratchDir } from '../support/scratch.js';
import { noise } from './support/content.js';
import { startRawWeb } from './support/raw-web.js';
import { startDownload } from './support/run.js';

/** `SEEDS=2000` searches further. */
const SEEDS = Number(process.env.SEEDS ?? 150);
const RUNS_FOR_EACH = 3;
const PAGE = '<html><body>Try again later.</body></html>';

const packed = (data: Buffer) => gzipSync(data, { level: 0, chunkSize: data.length + 1024 });

/** Each leaves some sign, in its own reply or against an earlier one. `some` is a count of bytes inside the file. */
const FAULTS = {
  cut: ({ file, data, tags, some }) => file(data, tags, some),
  reset: ({ socket }) => socket.resetAndDestroy(),
  busy: ({ reply }) => reply(429, PAGE, { 'Retry-After': 1 }),
  badGateway: ({ reply }) => reply(502, PAGE),
  refusesRange: ({ reply }) => reply(416),
  ignoresRange: ({ reply, data, tags }) => reply(200, data, tags),
  shortRange: ({ reply, data, tags, start, some }) => {
    const part = data.subarray(start, start + some);
    reply(206, part, { ...tags, 'Content-Range': `bytes ${start}-${start + part.length - 1}/${data.length}` });
  },
  noTotal: ({ reply, data, tags, start, some }) => {
    const part = data.subarray(start, start + some);
    reply(206, part, { ...tags, 'Content-Range': `bytes ${start}-${start + part.length - 1}/*` });
  },
  noContentRange: ({ reply, data, tags, start, some }) => reply(206, data.subarray(start, start + some), tags),
  sliceAs200: ({ reply, data, tags, start, end }) => reply(200, data.subarray(start, end), tags),
  sliceInChunks: ({ chunked, data, tags, start, end }) => chunked(200, data.subarray(start, end), tags),
  wrongOffset: ({ reply, data, tags, start, end }) =>
    reply(206, data.subarray(0, end - start), { ...tags, 'Content-Range': `bytes ${start}-${end - 1}/${data.length}` }),
  wholeLength: ({ file, data, tags }) => file(data, { ...tags, 'Content-Length': data.length }),
  lengthTooSmall: ({ reply, data, tags, some }) => reply(200, data, { ...tags, 'Content-Length': some }),
  chunksCut: ({ chunked, data, tags, some }) => chunked(200, data.subarray(0, some), tags, ''),
  noLengthCut: ({ untilClose, data, tags, some }) => untilClose(data.subarray(0, some), tags),
  gzip: ({ file, data, tags, some }) => file(packed(data), { ...tags, 'Content-Encoding': 'gzip' }, 2 * some),
  gzipCut: ({ reply, data, tags, some }) =>
    reply(200, packed(data).subarray(0, some), { ...tags, 'Content-Encoding': 'gzip' }),
  page: ({ reply }) => reply(200, PAGE, { 'Content-Type': 'text/html' }),
  redirectToPage: ({ reply }) => reply(302, '', { Location: '/login' }),
};

async function startMisbehaving(seed: number, seen: Set<string>) {
  const random = seededRandom(seed);
  const below = (limit: number) => randomBelow(random, limit);
  const shows = ['etag', 'date', 'size', 'bytes'][below(4)];
  const hasTags = { etag: shows === 'etag' || below(2) === 0, date: shows === 'date' || below(2) === 0 };
  const versions = [noise(300_000 + below(500_000), seed % 251)];
  const story = [`changes show in its ${shows}`];

  function replace() {
    const last = versions.at(-1);
    if (shows === 'bytes') return versions.push(noise(last.length, (seed + versions.length) % 251));
    // Only its ends differ, so no sample of the bytes can stand in for the headers.
    const mark = Buffer.alloc(8, versions.length);
    return versions.push(Buffer.concat([mark, last.subarray(8, shows === 'size' ? undefined : -8), mark]));
  }

  const web = await startRawWeb((exchange) => {
    if (exchange.url === '/login') return FAULTS.page(exchange);
    if (exchange.number > 1 && below(5) === 0) story.push(`version ${replace()}`);
    const data = versions.at(-1);
    const tags = {
      ETag: hasTags.etag ? `"${shows === 'etag' ? versions.length : 0}"` : undefined,
      'Last-Modified': hasTags.date ? new Date(shows === 'date' ? versions.length * 1000 : 0).toUTCString() : undefined,
    };
    const names = Object.keys(FAULTS);
    // A cut comes most often, since it is what makes a second request.
    let name = below(3) === 0 ? 'cut' : names[below(names.length + 4)];
    // A change of size leaves no sign in a reply that gives no size.
    if (shows === 'size' && name === 'noTotal') name = 'cut';
    const part = exchange.partOf(data);
    story.push(`${exchange.headers.Range}: ${name}`);
    if (!name || part.start >= part.end) return exchange.file(data, tags);
    seen.add(name);
    FAULTS[name]({ ...exchange, ...part, data, tags, some: 1 + below(data.length - 20) });
  });
  return { ...web, versions, story };
}

test(
  'whatever a server does wrong, a file that is saved is one that it has had',
  { timeout: 1000 * SEEDS },
  async () => {
    const seen = new Set<string>();
    const counts = { saved: 0, resumed: 0, newer: 0 };
    for (let seed = 1; seed <= SEEDS; seed++) {
      const [web, out] = [await startMisbehaving(seed, seen), scratchDir()];
      for (let runs = 0; runs < RUNS_FOR_EACH; runs++) {
        const run = await startDownload(`${web.origin}/f.iso`, { out, listen: undefined });
        const outcome = await run.settle();
        const story = `seed ${seed}: ${web.story.join('; ')}`;
        if (outcome instanceof Error) {
          expect([outcome.constructor.name, readdirSync(out).includes('f.iso')], story).toEqual(['UserError', false]);
          web.story.push(`stopped (${outcome.message})`);
          continue;
        }
        const saved = readFileSync(join(out, 'f.iso'));
        const version = web.versions.findIndex((data) => data.equals(saved));
        expect(version, story).not.toBe(-1);
        counts.saved++;
        if (version > 0) counts.newer++;
        if (run.download.report().resumedBytes > 0) counts.resumed++;
        break;
      }
      web.close();
    }
    // Giving up at the first doubt would pass the check above.
    expect(counts.saved).toBeGreaterThan(SEEDS * 0.8);
    expect([counts.resumed > 0, counts.newer > 0, seen.size]).toEqual([true, true, Object.keys(FAULTS).length]);
  },
);
