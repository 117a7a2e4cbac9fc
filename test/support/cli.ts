import { spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';
import { scratchDir } from './scratch.js';
import { until } from './wait.js';

/** The built command. `npm test` builds first; after a bare `vitest`, run `npm run build` yourself. */
export const CLI = fileURLToPath(new URL('../../dist/cli.js', import.meta.url));

export interface CliOptions {
  env?: Record<string, string>;
  cwd?: string;
  /** Written to standard input, which is then closed. */
  input?: string;
  /** Words to put before `node`, such as `['prlimit', '--nofile=64']`. */
  wrapper?: string[];
}

/** Starts `osqh` with none of the user's own settings or state. It is killed when the test ends. */
export function spawnCli(args: string[], { env, cwd, input, wrapper = [] }: CliOptions = {}) {
  const inherited = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('OSQH_')));
  const [program, ...words] = [...wrapper, process.execPath, CLI, ...args];
  const child = spawn(program!, words, { cwd, env: { ...inherited, XDG_STATE_HOME: scratchDir(), ...env } });
  const output = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (output.stderr += text));
  child.stdin.on('error', () => undefined).end(input);
  const exited = new Promise<{ code: number | null; stdout: string; stderr: string }>((resolve) =>
    child.on('close', (code) => resolve({ code, ...output })),
  );
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await exited;
  });
  return { child, output, exited };
}

/** Runs `osqh` to its end. */
export function runCli(args: string[], options?: CliOptions) {
  return spawnCli(args, options).exited;
}

/** `osqh run` on free loopback ports, once it listens. `args` may override any flag. */
export async function startCliNode(
  args: string[] = [],
  { dataDir = scratchDir(), ...options }: CliOptions & { dataDir?: string } = {},
) {
  const flags = ['--host', '127.0.0.1', '--port', '0', '--admin-port', '0', '--data-dir', dataDir];
  const running = spawnCli(['run', ...flags, ...args], options);
  const logs = () =>
    running.output.stdout
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  const started = await until(() => {
    if (running.child.exitCode !== null || running.child.signalCode)
      throw new Error(`osqh run ended: ${running.output.stderr}`);
    return logs().find((line) => line.event === 'listening');
  }, 'the node to listen');
  const portOf = (address?: string) => Number(address?.split(':').at(-1));
  return {
    ...running,
    dataDir,
    logs,
    port: portOf(started.address),
    adminPort: portOf(started.console),
    metricsPort: portOf(started.metrics),
    /** Runs one console command through `osqh console`, and gives its JSON form. */
    async ask(...command: string[]) {
      const { code, stdout, stderr } = await runCli(['console', '--data-dir', dataDir, '--json', ...command]);
      if (code !== 0) throw new Error(`osqh console ${command.join(' ')}: ${stderr}`);
      return JSON.parse(stdout);
    },
  };
}
