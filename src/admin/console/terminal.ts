// The front end of `osqh console`: one command, a script on standard input, or a prompt with history and completion.
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { stripVTControlCharacters } from 'node:util';
import { errorMessage, UserError } from '../../base/errors.js';
import { silentLog } from '../../base/log.js';
import { printable } from '../../base/printable.js';
import { StateFile, type StateFormat } from '../../base/state-file.js';
import { decodeText } from '../../base/text-file.js';
import type { Endpoint } from '../../wire/address.js';
import { readToken } from './access.js';
import { ConsoleClient, failureIn } from './client.js';
import { resolveCommand, splitLine } from './command-table.js';
import { complete } from './completion.js';
import { PROMPT, STOPS_WATCHING } from './protocol.js';

const HISTORY_LINES = 500;

export const HISTORY_FORMAT: StateFormat<{ lines: string[] }> = {
  version: 1,
  read({ lines }) {
    if (!Array.isArray(lines)) throw new Error('it holds no lines');
    return { lines: lines.map(String) };
  },
};

/** The name of the command on a line, if it is a valid one. */
function commandOn(line: string): { name: string; watches: boolean } | undefined {
  try {
    const { command } = resolveCommand(splitLine(line).words);
    return { name: command.usage, watches: command.group === 'watch' };
  } catch {
    return undefined;
  }
}

export class Terminal {
  /** Of the last command that failed. */
  private exitCode = 0;
  private watching = false;
  /** The last command was one that ends the session. */
  private leaving = false;
  private loginProblem: string | undefined;

  private constructor(
    private readonly client: ConsoleClient,
    private readonly dataDir: string,
    private readonly json: boolean,
  ) {}

  /** Logs in if it can. Looking may work without that, so a failure is told only when it matters. */
  static async open(address: Endpoint, dataDir: string, json: boolean): Promise<Terminal> {
    const client = await ConsoleClient.open(address);
    const terminal = new Terminal(client, dataDir, json);
    try {
      await client.run(`auth ${await readToken(dataDir)}`, (line) => {
        if (failureIn(line)) terminal.loginProblem = `the token in ${dataDir} is not this node's`;
      });
    } catch (error) {
      terminal.loginProblem = errorMessage(error);
    }
    return terminal;
  }

  /** Stops at the first command that fails, and returns the exit code. */
  async runAll(lines: string[]): Promise<number> {
    // Ctrl-C is the usual way out of `top` and `trace`, and `| head` is another.
    const stopWatching = (): void => {
      if (!this.watching) process.exit(1);
      this.stopWatching();
    };
    process.on('SIGINT', stopWatching).on('SIGTERM', stopWatching);
    process.stdout.on('error', () => this.stopWatching());
    for (const line of lines) if (this.exitCode === 0 && this.client.open) await this.run(line);
    this.disconnect();
    return this.exitCode;
  }

  async runScript(script: Buffer): Promise<number> {
    return this.runAll(
      decodeText(script)
        .text.split('\n')
        .filter((line) => !/^\s*(#|$)/.test(line)),
    );
  }

  async interact(): Promise<void> {
    const file = new StateFile(join(this.dataDir, 'console-history.json'), HISTORY_FORMAT, silentLog);
    let history = (await file.load().catch(() => undefined))?.lines ?? [];
    const options = {
      prompt: PROMPT,
      completer: complete,
      history,
      historySize: HISTORY_LINES,
      removeHistoryDuplicates: true,
    };
    const readline = createInterface({ input: process.stdin, output: process.stdout, ...options });
    let running = Promise.resolve();
    let closed = false;
    const prompt = (): void => void (closed || readline.prompt());

    readline.on('history', (lines) => (history = lines.filter((line) => !/^\s*auth\b/i.test(line))));
    readline.on('line', (line) => {
      const onlyStops = this.watching && STOPS_WATCHING.test(line);
      this.stopWatching();
      if (!onlyStops) running = running.then(() => this.run(line)).then(() => void (this.client.open && prompt()));
    });
    readline.on('SIGINT', () => {
      if (this.watching) return this.stopWatching();
      readline.write(null, { ctrl: true, name: 'e' });
      readline.write(null, { ctrl: true, name: 'u' });
    });
    void this.client.closed.then(() => readline.close());

    console.log(
      `${this.loginProblem ? `Not logged in: ${printable(this.loginProblem)}.` : 'Logged in.'} Try status, osqh, top or help; Tab completes.`,
    );
    prompt();
    await new Promise((resolve) => readline.once('close', resolve));
    closed = true;
    this.stopWatching();
    await running;
    await file.save({ lines: history });
    if (!this.leaving) console.log();
    this.disconnect();
  }

  private disconnect(): void {
    if (!this.client.open && !this.leaving) throw new UserError('the node closed the connection');
    this.client.close();
  }

  private async run(line: string): Promise<void> {
    const command = commandOn(line);
    this.watching = command?.watches ?? false;
    this.leaving = command?.name === 'quit' || command?.name === 'shutdown';
    await this.client.run(this.json && line.trim() ? `${line} --json` : line, (answer) => this.show(answer));
    this.watching = false;
    if (this.client.open) this.leaving = false;
  }

  private stopWatching(): void {
    if (this.watching) this.client.interrupt();
    this.watching = false;
  }

  private show(line: string): void {
    const failure = failureIn(line);
    if (!failure) return console.log(process.stdout.isTTY ? line : stripVTControlCharacters(line));
    const cause = this.loginProblem && failure.error.startsWith('log in') ? ` (${this.loginProblem})` : '';
    console.error(`osqh: ${printable(failure.error + cause)}`);
    this.exitCode = failure.exitCode;
  }
}
