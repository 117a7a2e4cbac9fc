import { spawn } from 'node:child_process';
import { onTestFinished, type TestContext } from 'vitest';
import { requireProgram } from './programs.js';
import { until } from './wait.js';

/** Runs a shell command on a pseudo-terminal, to be typed at as a person would. */
export function onTerminal(context: TestContext, command: string) {
  requireProgram(context, "util-linux's script", 'script --version');
  const env = { ...process.env, SHELL: '/bin/sh', TERM: 'xterm' };
  const child = spawn('script', ['-qefc', `stty cols 100 rows 40; exec ${command}`, '/dev/null'], { env });
  const exited = new Promise<number | null>((resolve) => child.on('close', resolve));
  // The program then gets SIGHUP.
  onTestFinished(() => void child.kill('SIGKILL'));
  let screen = '';
  child.stdout.setEncoding('utf8').on('data', (text) => (screen += text));

  async function sees(wanted: string | RegExp) {
    const found = () => (typeof wanted === 'string' ? screen.includes(wanted) : wanted.test(screen));
    await until(found).catch(() => Promise.reject(new Error(`waited for ${wanted} and saw ${JSON.stringify(screen)}`)));
    return screen;
  }
  return {
    exited,
    sees,
    /** Sends the keys, and waits for `answer` in what comes after them. */
    type(keys: string, answer: string | RegExp = '') {
      screen = '';
      child.stdin.write(keys);
      return sees(answer);
    },
  };
}
