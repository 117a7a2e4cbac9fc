import { describe, expect, it } from 'vitest';
import { COMMANDS, nameOf } from '../../src/admin/console/command-table.js';
import { sparkline } from '../../src/admin/console/commands/top.js';
import { complete } from '../../src/admin/console/completion.js';
import { until } from '../support/wait.js';
import { addNeighbours, busyConsole, dial, HOSTILE, simulatedConsole, TOKEN, UNSAFE } from './support.js';

describe('looking', () => {
  it('accounts for every hit, and for what the shortcut saved and spent', async () => {
    const { json, run, size, datagrams } = await busyConsole();
    const one = { messages: 1, bytes: size };
    const osqh = await json('osqh');
    expect(osqh).toMatchObject({
      hits: {
        received: { messages: 4, bytes: 4 * size },
        deliveredByUdp: one,
        relayedByTcp: one,
        buffered: one,
        dropped: one,
      },
      bytesKeptOffTcp: size,
      udpBytes: Buffer.concat(datagrams).length,
      udpDatagrams: 3,
      compression: { sentBytes: datagrams[1]!.length },
      timeToClaim: { sumMs: 40, maxMs: 40 },
    });
    expect(osqh.compression.plainBytes).toBeGreaterThan(osqh.compression.sentBytes);
    const text = await run('osqh\n');
    expect(text).toMatch(new RegExp(`Kept off TCP +${size} B, 50.0% of the hit bytes`));
    expect(text).toMatch(/Time to claim +40ms on average/);
    expect(await run('drops\n')).toMatch(/hit dropped +noRoute +1/);
  });

  it("shows a query's route, its buffer and how its hits ended", async () => {
    const { json, delivered, buffered, size } = await busyConsole();
    expect(await json(`query ${delivered.toUpperCase()}`)).toMatchObject({
      text: 'blue moon',
      from: { id: 1, open: true },
      oob: { address: '198.51.100.7:6346', done: false },
      buffer: null,
      outcomes: { deliveredByUdp: 1 },
    });
    expect(await json('buffers')).toMatchObject([
      { muid: buffered, state: 'gathering', hits: 1, entries: 2, bytes: size, ageMs: 100 },
    ]);
    expect(await json(`query ${'0'.repeat(32)}`)).toMatchObject({
      error: expect.stringContaining('no route'),
      exitCode: 1,
    });
    expect(await json('query 12')).toMatchObject({ exitCode: 2 });
  });

  it('gives each message type its share of the bytes', async () => {
    const { json, run, size } = await busyConsole();
    const { query, queryHit } = (await json('traffic')).tcp.in;
    expect([query.messages, queryHit]).toEqual([3, { messages: 4, bytes: 4 * size }]);
    const share = ((100 * queryHit.bytes) / (queryHit.bytes + query.bytes)).toFixed(1);
    expect(await run('traffic\n')).toMatch(new RegExp(`queryHit +4 +\\S+ \\S+ +${share}% .* 50.8%`));
  });

  it('has a text and a JSON form of every listing, and lets no control character through', async () => {
    const { run, buffered } = await busyConsole({ dht: true });
    const withArguments = { peer: 'peer 2', query: `query ${buffered}`, sources: `sources ${'A'.repeat(32)}` };
    for (const name of COMMANDS.filter(({ group }) => group === 'look').map(nameOf)) {
      const line = withArguments[name] ?? name;
      const [text, json] = [await run(`${line}\n`), await run(`${line} json\n`)];
      expect(text, name).not.toMatch(/^(usage )?error|undefined|NaN/m);
      expect(JSON.parse(json), name).not.toHaveProperty('error');
      expect(text + json, name).not.toMatch(UNSAFE);
      if (!['peers', 'peer', 'buffers', 'query'].includes(name)) continue;
      expect(text, name).toContain('evil\\x1b[2J\\x07\\x9b\\u202e');
      expect(JSON.stringify(JSON.parse(json)), name).toContain(JSON.stringify(HOSTILE));
    }
  });

  it('aligns a table', async () => {
    const [heading, first, second] = (await (await busyConsole()).run('peers\n')).split('\r\n');
    expect([first!.indexOf('Asker'), second!.indexOf('evil')]).toEqual(Array(2).fill(heading!.indexOf('USER AGENT')));
  });

  it('cuts a long table short, but not its JSON', async () => {
    const { core, run, json } = await simulatedConsole();
    for (let port = 1; port <= 60; port++)
      core.discovery.hosts.add({ ip: `203.0.113.${port}`, port, verified: false, osqh: false });
    expect(await run('hosts\n')).toContain('and 10 more');
    expect(await run('hosts 2\n')).toContain('and 58 more');
    expect((await run('hosts ALL\n')).match(/203\.0/g)).toHaveLength(60);
    expect(await json('hosts')).toHaveLength(60);
    expect(await json('hosts 2')).toHaveLength(2);
  });
});

describe('typing', () => {
  it.each([
    ['StAtUs', /^Node +osqh/],
    ['stauts', /^usage error: unknown command "stauts"; did you mean status\?/],
    ['traff', /did you mean traffic\?/],
    ['xylophone', /try help/],
    ['constructor', /unknown command/],
    ['peer', /the form is: peer ID/],
    ['status now', /the form is: status/],
    ['hosts many', /COUNT is a number/],
    ['help SET', /set NAME VALUE/],
    ['caf\u009b', /unknown command "caf\\x9b"/],
  ])('answers %j', async (line, answer) => {
    expect(await (await simulatedConsole()).run(`${line}\n`)).toMatch(answer);
  });

  it('completes commands, live settings and their values', () => {
    expect(complete('pe')).toEqual([['peers', 'peer'], 'pe']);
    expect(complete('SET osqh-del')).toEqual([['osqh-delay '], 'osqh-del']);
    expect(complete('set osqh ')).toEqual([['on', 'off'], '']);
    expect(complete('set log-level w')).toEqual([['warn '], 'w']);
    expect(complete('set po')).toEqual([[], 'po']);
  });
});

describe('set', () => {
  it('changes the caps, which status shows with the totals', async () => {
    const { core, run } = await simulatedConsole();
    core.traffic.count('udp', 'sent', 1 << 20);
    const text = await run(`auth ${TOKEN}\nset bandwidth 16KiB\nset monthly-quota 4MiB\nstatus\n`);
    expect(text).toMatch(/All traffic +0 B in, 1\.0 MiB out/);
    expect(text).toMatch(/This month +1\.0 MiB of 4\.0 MiB \(25\.0%\); renews on 2030-02-01/);
    expect(text).toMatch(/Caps +bandwidth 16\.0 KiB\/s, upload-rate none/);
  });

  it('changes a timer for the next hit', async () => {
    const { run, core, clock, datagrams } = await simulatedConsole();
    expect(await run(`auth ${TOKEN}\nSET OSQH-DELAY 2S\n`)).toContain('osqh-delay is now 2s (was 500ms)');
    const mesh = addNeighbours(core);
    mesh.hit(mesh.query());
    clock.advance(1999);
    expect(datagrams).toHaveLength(0);
    clock.advance(1);
    expect(datagrams).toHaveLength(1);
  });

  it('sends what is buffered by TCP when OSQH goes off', async () => {
    const { run, json, mesh } = await busyConsole();
    await run(`auth ${TOKEN}\nset osqh off\n`);
    expect(mesh.relayed).toHaveLength(2);
    expect(await json('osqh')).toMatchObject({ enabled: false, buffers: 0, tcpReasons: { flushed: 1 } });
  });

  it.each([
    ['set port 1', 'port needs a restart'],
    ['set max-leafs 1', 'the nearest is max-leaves'],
    ['set osqh-delay 2h', 'the nearest valid value is 1m'],
    ['set log-level wran', 'the nearest is warn'],
  ])('refuses %j and changes nothing', async (line, answer) => {
    const { run, settings } = await simulatedConsole();
    const before = structuredClone(settings);
    expect(await run(`auth ${TOKEN}\n${line}\n`)).toContain(answer);
    expect(settings).toEqual(before);
  });
});

describe('watching', () => {
  it('traces each step until the next command', async () => {
    const { port, core, clock } = await simulatedConsole();
    const client = await dial(port);
    client.socket.write('trace\n');
    await client.sees('Tracing');
    const mesh = addNeighbours(core);
    const muid = mesh.query();
    mesh.hit(muid);
    clock.advance(500);
    mesh.claim(muid);
    client.socket.write('quit\n');
    const steps = (await client.closed).split('\r\n').filter((line) => line.includes(muid.toString('hex')));
    expect(steps.map((line) => line.split(/ +/)[3])).toEqual([
      'buffered',
      'indication',
      'claim',
      'delivered',
      'exhaustion',
    ]);
    expect(core.hits.traceListeners.size).toBe(0);
  });

  it('shows rates and their history, and leaves no timer behind', async () => {
    const { port, core, clock } = await simulatedConsole();
    const idleTimers = clock.pendingTimers;
    const client = await dial(port);
    client.socket.write('top\n');
    await client.sees('Ctrl-C stops');
    const mesh = addNeighbours(core);
    for (const queries of [14, 0, 6]) {
      for (let i = 0; i < queries; i++) mesh.query();
      clock.advance(1000);
    }
    client.socket.write('q\nquit\n');
    const text = await client.closed;
    expect(text).toMatch(/Queries in +6 +20 +█▁▄/);
    expect(text).not.toContain('unknown command');
    await until(() => clock.pendingTimers === idleTimers);
  });

  it('draws the smallest rate above zero', () => {
    expect(sparkline([0, 1, 1000])).toBe('▁▂█');
    expect(sparkline([0, 0])).toBe('▁▁');
  });

  it('skips events for a reader that has stopped, and says how many', async () => {
    const { port, core } = await simulatedConsole();
    const client = await dial(port);
    client.socket.write('trace --json\n');
    await until(() => core.hits.traceListeners.size === 1);
    // The client cannot read during this loop, which makes more output than the kernel's buffers hold.
    const [listener] = core.hits.traceListeners;
    const events = 200_000;
    for (let i = 0; i < events; i++)
      listener!({ event: 'exhaustion', muid: '0'.repeat(32), querier: '198.51.100.7:1' });
    await client.sees('"skipped"');
    client.socket.end();
    const lines = (await client.closed).trimEnd().split('\r\n');
    const { skipped } = JSON.parse(lines.pop()!);
    expect(skipped).toBeGreaterThan(0);
    expect(lines.length + skipped).toBe(events);
  });
});
