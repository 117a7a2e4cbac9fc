import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { COMMANDS } from '../../src/admin/console/command-table.js';
import { MAX_SESSIONS } from '../../src/admin/console/server.js';
import { GREETING_DELAY_MS, LOGIN_TIMEOUT_MS } from '../../src/admin/console/session.js';
import { MAX_LINE_BYTES, TelnetReader } from '../../src/admin/console/telnet.js';
import { until } from '../support/wait.js';
import { dial, simulatedConsole, TOKEN } from './support.js';

const bytes = (text: string) => Buffer.from(text, 'latin1');
/** The command with a word for each argument that it needs. */
const sampleLine = ({ usage }: { usage: string }) => usage.replace(/ \[.*/, '');

describe('the line discipline', () => {
  const line = (text: string) => ({ kind: 'line', text });
  it.each([
    ['every line end', 'a\r\nb\r\0c\nd\r', [line('a'), line('b'), line('c'), line('d')]],
    ['empty lines', '\r\n\n\r\0', [line(''), line(''), line('')]],
    ['backspace, delete and IAC EC', '\bax\bby\x7fcz\xff\xf7\n', [line('abc')]],
    ['backspace over UTF-8', 'a\xe2\x82\xac\b\xc3\xa9\n', [line('aé')]],
    ['Ctrl-U and IAC EL', 'no\x15nor\xff\xf8yes\n', [line('yes')]],
    ['arrow keys', 'a\x1b[A\x1bOB\x1b[1;5Cb\n', [line('ab')]],
    ['options inside a word', 'a\xff\xfd\x03\xff\xfa\x1f\x00\x0d\xff\xff\xff\xf0b\n', [line('ab')]],
    ['Ctrl-C and IAC IP', 'no\x03nor\xff\xf4a\n', [{ kind: 'interrupt' }, { kind: 'interrupt' }, line('a')]],
    ['Ctrl-D and IAC EOF on an empty line only', 'a\x04\n\x04\xff\xec', [line('a'), { kind: 'end' }, { kind: 'end' }]],
  ])('reads %s', (_, sent, inputs) => {
    expect(new TelnetReader().push(bytes(sent)).inputs).toEqual(inputs);
  });

  it('refuses options, and does not answer a refusal', () => {
    const { reply } = new TelnetReader().push(bytes('\xff\xfd\x01\xff\xfb\x1f\xff\xfc\x01\xff\xfe\x01'));
    expect(reply).toEqual(bytes('\xff\xfc\x01\xff\xfe\x1f'));
  });

  it('reads the same however the bytes are split', () => {
    const byte = fc.oneof(fc.nat(255), fc.constantFrom(0, 3, 8, 10, 13, 27, 91, 240, 250, 253, 255));
    const property = fc.property(fc.array(byte, { size: 'medium' }), (sent) => {
      const reader = new TelnetReader();
      const parts = sent.map((one) => reader.push(Buffer.of(one)));
      const joined = {
        reply: Buffer.concat(parts.map((part) => part.reply)),
        inputs: parts.flatMap((part) => part.inputs),
      };
      expect(joined).toEqual(new TelnetReader().push(Buffer.from(sent)));
    });
    fc.assert(property, { seed: 1, numRuns: 500 });
  });
});

describe('a session', () => {
  it('greets and prompts a client that waits, and not a script', async () => {
    const { port, clock, run } = await simulatedConsole();
    expect(await run('bans\nbans')).toBe('No bans.\r\nNo bans.\r\n');
    const person = await dial(port);
    await until(() => (clock.advance(GREETING_DELAY_MS), person.text()));
    person.socket.end('bans\n');
    expect(await person.closed).toMatch(/^osqh console .*\r\nosqh> No bans.\r\nosqh> \r\n$/);
  });

  it('lets nobody change anything before auth', async () => {
    const { run } = await simulatedConsole();
    const changes = COMMANDS.filter(({ group }) => group === 'change').map(sampleLine);
    expect(changes.map((line) => line.split(' ')[0])).toEqual([
      'connect',
      'drop',
      'ban',
      'unban',
      'set',
      'record',
      'rescan',
      'shutdown',
    ]);
    for (const line of changes) expect(await run(`${line}\n`), line).toMatch(/^error: log in first/);
  });

  it('lets nobody look before auth when it listens beyond loopback', async () => {
    const { run } = await simulatedConsole({ adminHost: '0.0.0.0' });
    for (const line of COMMANDS.filter(({ group }) => group !== 'session').map(sampleLine)) {
      expect(await run(`${line}\n`), line).toMatch(/^error: log in first[^\n]*\n$/);
    }
    expect(await run(`auth ${TOKEN}\nbans\n`)).toBe('Logged in.\r\nNo bans.\r\n');
  });

  it('allows two wrong tokens and ends at the third', async () => {
    const { run, refusals } = await simulatedConsole();
    expect(await run(`auth x\nauth ${TOKEN.toUpperCase()}\nauth ${TOKEN}\n`)).toContain('Logged in');
    expect(await run(`auth x\nauth y\nauth z\nauth ${TOKEN}\n`)).toBe('error: wrong token\r\n'.repeat(3));
    expect(refusals.wrongToken).toBe(5);
  });

  it('ends a remote session that does not log in in time, and keeps one that does', async () => {
    const { port, clock, refusals } = await simulatedConsole({ adminHost: '0.0.0.0' });
    const [stranger, operator] = [await dial(port), await dial(port)];
    operator.socket.write(`auth ${TOKEN}\n`);
    await operator.sees('Logged in');
    clock.advance(LOGIN_TIMEOUT_MS - 1);
    expect(refusals.loginTimeout).toBe(0);
    clock.advance(1);
    expect(await stranger.closed).toContain('no login in time');
    operator.socket.write('bans\n');
    await operator.sees('No bans');
    expect(refusals.loginTimeout).toBe(1);
  });

  it.each(['POST / HTTP/1.1', 'CONNECT 127.0.0.1:1 HTTP/1.1', 'GET /status', 'host: 127.0.0.1'])(
    'closes unanswered at %j',
    async (line) => {
      const { run, settings, refusals } = await simulatedConsole();
      expect(await run(`${line}\r\n\r\nauth ${TOKEN}\nset osqh off\n`)).toBe('');
      expect([settings.osqh, refusals.http]).toEqual([true, 1]);
    },
  );

  it('is not driven by a real HTTP client, even with a URL too long to check', async () => {
    const { port, settings } = await simulatedConsole();
    for (const path of ['', 'x'.repeat(2 * MAX_LINE_BYTES)]) {
      const body = `\nauth ${TOKEN}\nset osqh off\n`;
      await expect(fetch(`http://127.0.0.1:${port}/${path}`, { method: 'POST', body })).rejects.toThrow();
    }
    expect(settings.osqh).toBe(true);
  });

  it('takes a line at the limit and ends the session past it', async () => {
    const { run, refusals } = await simulatedConsole();
    expect(await run(`${'bans'.padEnd(MAX_LINE_BYTES)}\n`)).toBe('No bans.\r\n');
    expect(await run(`${'bans'.padEnd(MAX_LINE_BYTES + 1)}\nbans\n`)).toBe('error: a line may have 1024 bytes\r\n');
    expect(refusals.lineTooLong).toBe(1);
  });

  it('makes room by ending the oldest session without a login, and refuses when all have one', async () => {
    const { port, refusals } = await simulatedConsole();
    const logIn = async () => {
      const client = await dial(port);
      client.socket.write(`auth ${TOKEN}\n`);
      await client.sees('Logged in');
    };
    await logIn();
    const idle = await dial(port);
    for (let count = 2; count < MAX_SESSIONS; count++) await logIn();
    expect(refusals.tooManySessions).toBe(0);
    await logIn();
    expect(await idle.closed).toContain('too many sessions');
    expect(await (await dial(port)).closed).toContain('too many sessions');
    expect(refusals.tooManySessions).toBe(2);
  });

  it('stops running the commands of a client that reads no answers, and serves the others', async () => {
    const { port, run, core } = await simulatedConsole();
    let answered = 0;
    core.discovery.hosts[Symbol.iterator] = function* () {
      answered++;
      yield* Array(2000).fill({ ip: '203.0.113.5', port: 6346, verified: false, osqh: false });
    };
    const deaf = await dial(port);
    deaf.socket.pause().write('hosts --json\n'.repeat(1000));
    // Each session runs a command a turn, so the first script would be through by the end of this one.
    expect(await run('bans\n'.repeat(2000))).toBe('No bans.\r\n'.repeat(2000));
    expect(answered).toBeGreaterThan(0);
    expect(answered).toBeLessThan(500);
  });
});
