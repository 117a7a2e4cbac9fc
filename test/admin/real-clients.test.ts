import { execFile, spawn } from 'node:child_process';
import { promisify } from 'node:util';
import { describe, expect, it, onTestFinished } from 'vitest';
import { GREETING_DELAY_MS } from '../../src/admin/console/session.js';
import { requireProgram } from '../support/programs.js';
import { onTerminal } from '../support/terminal.js';
import { until } from '../support/wait.js';
import { simulatedConsole, TOKEN } from './support.js';

describe('telnet', () => {
  it('logs in, edits a line, interrupts a trace and leaves by Ctrl-D, on a terminal', async (context) => {
    requireProgram(context, 'telnet');
    const { port, settings, core } = await simulatedConsole();
    // A dash before the port makes telnet negotiate options, as it does on port 23.
    const telnet = onTerminal(context, `telnet -- 127.0.0.1 -${port}`);
    await telnet.sees('osqh> ');
    await telnet.type('STATUX\x7fS\r', /Listening +203.0.113.1:6346[^]*osqh> /);
    await telnet.type('set osqh off\r', /log in first[^]*osqh> /);
    await telnet.type(`auth ${TOKEN}\r`, /Logged in[^]*osqh> /);
    await telnet.type('set osqh off\r', /is now[^]*osqh> /);
    expect(settings.osqh).toBe(false);
    await telnet.type('trace\r', 'Tracing');
    await telnet.type('\x03', 'osqh> ');
    expect(core.hits.traceListeners.size).toBe(0);
    await telnet.type('bans\r', /No bans[^]*osqh> /);
    await telnet.type('\x04', 'Connection closed by foreign host');
  });

  it('works through pipes, with a raw backspace and a bare carriage return', async (context) => {
    requireProgram(context, 'telnet');
    const { port, clock } = await simulatedConsole();
    const telnet = spawn('telnet', ['127.0.0.1', String(port)]);
    onTestFinished(() => void telnet.kill());
    let output = '';
    telnet.stdout.on('data', (text) => (output += text));
    await until(() => (clock.advance(GREETING_DELAY_MS), output.includes('osqh> ')));
    telnet.stdin.write('banz\bs\rquit\r');
    await until(() => telnet.exitCode !== null && output.includes('Bye'));
    expect(output).toMatch(/osqh> No bans.\r?\nosqh> Bye./);
  });
});

it('gives nc clean JSON', async (context) => {
  requireProgram(context, 'nc');
  const { port } = await simulatedConsole();
  const { stdout } = await promisify(execFile)('sh', ['-c', `echo 'status --json' | nc -N 127.0.0.1 ${port}`]);
  expect(JSON.parse(stdout)).toMatchObject({ address: '203.0.113.1:6346', maxLeaves: 300 });
});
