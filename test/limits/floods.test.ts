import { expect, test } from 'vitest';
import { ConsoleClient } from '../../src/admin/console/client.js';
import { LINES_AT_ONCE, LINES_PER_SECOND } from '../../src/base/log-limit.js';
import { startCliNode } from '../support/cli.js';
import { closeLater } from '../support/node.js';
import { requireProgram } from '../support/programs.js';
import { until } from '../support/wait.js';
import { FLOODER, type FloodName, FLOODS } from './floods.js';
import { honestPeers, peakMemoryMiB } from './honest-peers.js';

/** The cap also counts address space that is never touched. Node 24 cannot start under 512 MiB of it. */
const MEMORY_CAP = `--data=${(parseInt(process.versions.node) < 24 ? 512 : 1024) * 1024 * 1024}`;

test(
  'under each flood, the others are served, memory stays below 300 MiB and the log stays short',
  { timeout: 180_000 },
  async (context) => {
    requireProgram(context, 'prlimit');
    const startedAt = performance.now();
    const node = await startCliNode(['--osqh-delay', '0'], { wrapper: ['prlimit', MEMORY_CAP] });
    const address = { ip: '127.0.0.1', port: node.port };
    const honest = closeLater(await honestPeers(address));
    const admin = closeLater(await ConsoleClient.open({ ip: '127.0.0.1', port: node.adminPort }));
    async function ask(command: string) {
      let answer = '';
      await admin.run(`${command} --json`, (line) => (answer += line));
      return JSON.parse(answer);
    }

    const hasMetItsLimit: Record<FloodName, () => Promise<boolean>> = {
      'small queries': async () => (await ask('drops')).links.flood > 0,
      'large queries': async () => (await ask('traffic')).events.readsThrottled > before.readsThrottled,
      hits: async () => (await ask('osqh')).tcpReasons.totalBufferFull > 0,
      'deflate bomb': async () => (await ask('traffic')).events.readsThrottled > before.readsThrottled,
      'QRP tables': async () => (await ask('drops')).links.badQrp > 1,
      datagrams: async () => (await ask('drops')).messages.rateLimit > before.rateLimit,
      reconnects: async () => (await ask('drops')).links.socketError > 3 * LINES_AT_ONCE,
    };
    let before: Record<string, number>;
    for (const name of Object.keys(FLOODS) as FloodName[]) {
      before = { ...(await ask('traffic')).events, ...(await ask('drops')).messages };
      // However slow the machine, the buffers must fill before the first hits are given up.
      await ask(`set osqh-retry ${name === 'hits' ? 60_000 : 1000}`);
      const stop = new AbortController();
      const flood = FLOODS[name](address, stop.signal);
      try {
        await until(hasMetItsLimit[name], `the limit on ${name}`, 60_000);
        await Promise.all([honest.search(), honest.join()]);
      } finally {
        stop.abort();
        await flood;
      }
      // The kernel may still hold minutes of this flood, which must not be taken for the next.
      await ask(`ban ${FLOODER}`);
      await ask(`unban ${FLOODER}`);
      expect(peakMemoryMiB(node.child.pid!), name).toBeLessThan(300);
    }

    const { hits } = await ask('osqh');
    expect(hits.received.messages).toBe(
      hits.deliveredByUdp.messages + hits.relayedByTcp.messages + hits.buffered.messages + hits.dropped.messages,
    );
    expect(node.logs().filter(({ level }) => level !== 'info')).toEqual([]);
    // Links that come, links that go, and a few lines for the start and the console's commands.
    const linesOfOneKind = LINES_AT_ONCE + (LINES_PER_SECOND * (performance.now() - startedAt)) / 1000;
    expect(node.logs().length).toBeLessThanOrEqual(2 * linesOfOneKind + 30);
  },
);
