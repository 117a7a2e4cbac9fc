import type { Socket } from 'node:net';
import { nextTurn } from '../../base/next-turn.js';
import type { Timer } from '../../base/clock.js';
import { errorMessage, UserError } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { printable, printableJson } from '../../base/printable.js';
import type { Tally } from '../../base/tally.js';
import { VERSION } from '../../base/version.js';
import { ignoreError, nextEvent } from '../../net/sockets/sockets.js';
import type { ManagedNode } from '../managed-node.js';
import type { ConsoleRefusal, Statistics } from '../statistics.js';
import { isSameToken, TOKEN_FILE } from './access.js';
import { resolveCommand, splitLine } from './command-table.js';
import { type Feed, type Report, said } from './command.js';
import { FAILURE_PREFIXES, GREETING, PROMPT, STOPS_WATCHING } from './protocol.js';
import { type Input, MAX_LINE_BYTES, TelnetReader } from './telnet.js';

/** A client that sends a command before this is a script, and gets neither greeting nor prompts. */
export const GREETING_DELAY_MS = 200;
export const LOGIN_TIMEOUT_MS = 30_000;
const MAX_WRONG_TOKENS = 3;
/** What `top` and `trace` may have waiting for a slow reader. */
const MAX_FEED_BACKLOG = 64 * 1024;
const LINGER_MS = 5000;

const LOOKS_LIKE_HTTP = /\sHTTP\/\d|^\s*(GET|HEAD|POST|PUT|DELETE|OPTIONS|PATCH)\s+[/*]|^\s*(Host|Origin|User-Agent):/i;

export interface SessionHost {
  readonly node: ManagedNode;
  readonly log: Log;
  readonly token: string;
  readonly lookingIsFree: boolean;
  readonly refusals: Tally<ConsoleRefusal>;
  readonly statistics: () => Statistics;
  readonly shutdown: () => void;
}

/** One client. It runs a command at a time, and reads no more while an answer waits to be sent. */
export class Session {
  loggedIn = false;

  private readonly reader = new TelnetReader();
  private mode: 'undecided' | 'interactive' | 'script' | 'over' = 'undecided';
  private wrongTokens = 0;
  private stopFeed: (() => void) | undefined;
  private readonly timers: Timer[] = [];

  constructor(
    private readonly socket: Socket,
    private readonly host: SessionHost,
  ) {
    socket.setNoDelay().setKeepAlive(true, 60_000).on('error', ignoreError);
    socket.once('close', () => this.finish());
    // On a busy node the timer and a script's first line can be due together, and the line must win.
    this.after(GREETING_DELAY_MS, () => setImmediate(() => this.greet()));
    if (!host.lookingIsFree) {
      this.after(LOGIN_TIMEOUT_MS, () => this.loggedIn || this.refuse('loginTimeout', 'no login in time'));
    }
    this.serve().catch(() => socket.destroy());
  }

  /** Ends the session at once, whatever the client has yet to read. */
  abort(reason?: string): void {
    if (reason && this.mode !== 'over') this.fail(new UserError(reason), false);
    this.socket.destroy();
  }

  private async serve(): Promise<void> {
    for await (const chunk of this.socket.iterator({ destroyOnReturn: false })) {
      if (this.mode === 'over') continue;
      const { reply, inputs } = this.reader.push(chunk as Buffer);
      if (reply.length > 0) this.socket.write(reply);
      if (this.reader.sawTelnet) this.greet();
      await this.handleAll(inputs);
    }
    await this.handleAll(this.reader.finish());
  }

  private async handleAll(inputs: Input[]): Promise<void> {
    for (const input of inputs) {
      if (this.mode === 'over') return;
      await this.handle(input);
      await this.giveWay();
    }
    await this.giveWay();
  }

  private async giveWay(): Promise<void> {
    await (this.socket.writableNeedDrain ? nextEvent(this.socket, 'drain') : nextTurn());
  }

  private async handle(input: Input): Promise<void> {
    const wasWatching = this.stopFeed !== undefined;
    this.endFeed();
    switch (input.kind) {
      case 'tooLong':
        return this.refuse('lineTooLong', `a line may have ${MAX_LINE_BYTES} bytes`);
      case 'end':
        if (this.mode === 'interactive') this.write(['']);
        return this.close();
      case 'interrupt':
        if (this.mode === 'interactive') this.write(['']);
        return this.prompt();
      case 'line':
        if (LOOKS_LIKE_HTTP.test(input.text)) {
          this.host.refusals.http++;
          this.finish();
          return this.abort();
        }
        if (this.mode === 'undecided') this.mode = 'script';
        if (!(wasWatching && STOPS_WATCHING.test(input.text))) await this.run(input.text);
        return this.prompt();
    }
  }

  private async run(line: string): Promise<void> {
    const { node, log, lookingIsFree, statistics } = this.host;
    const { words, json } = splitLine(line);
    if (words.length === 0) return;
    try {
      const { command, args } = resolveCommand(words);
      const needsLogin = command.group === 'change' || (command.group !== 'session' && !lookingIsFree);
      if (needsLogin && !this.loggedIn) {
        throw new UserError(`log in first: auth TOKEN, with the token from ${TOKEN_FILE} in the data folder`);
      }
      if (command.group === 'change')
        log.info({ command: printable(words.join(' ')), from: this.socket.remoteAddress }, 'console command');
      const result = await command.run({ node, statistics, json, logIn: (token) => this.logIn(token) }, ...args);
      if ('start' in result) return this.startFeed(result, json);
      this.send(result, json);
      if (result.next === 'close') this.close();
      if (result.next === 'shutdown') this.shutDown();
    } catch (error) {
      if (!(error instanceof UserError))
        log.error({ error: printable(String((error as Error).stack)) }, 'internal error');
      this.fail(error, json);
      if (this.wrongTokens >= MAX_WRONG_TOKENS) this.close();
    }
  }

  private logIn(token: string): void {
    if (isSameToken(token, this.host.token)) return void (this.loggedIn = true);
    this.wrongTokens++;
    this.host.refusals.wrongToken++;
    throw new UserError('wrong token');
  }

  private startFeed(feed: Feed, json: boolean): void {
    if (this.mode === 'over') return;
    let skipped = 0;
    const reportSkipped = (): void => {
      if (skipped > 0) this.send(said({ skipped }, `(${skipped} skipped: the reader was too slow)`), json);
      skipped = 0;
    };
    const stop = feed.start((report) => {
      if (this.socket.writableLength > MAX_FEED_BACKLOG) return void skipped++;
      reportSkipped();
      this.send(report(), json);
    });
    this.socket.on('drain', reportSkipped);
    this.stopFeed = () => {
      stop();
      this.socket.off('drain', reportSkipped);
      reportSkipped();
    };
  }

  private endFeed(): void {
    this.stopFeed?.();
    this.stopFeed = undefined;
  }

  private greet(): void {
    if (this.mode !== 'undecided') return;
    this.mode = 'interactive';
    this.write([
      `${GREETING} ${VERSION}. ${this.host.lookingIsFree ? 'Try status, osqh, top or help.' : 'Log in with auth TOKEN.'}`,
    ]);
    this.prompt();
  }

  private prompt(): void {
    if (this.mode === 'interactive' && !this.stopFeed) this.socket.write(PROMPT);
  }

  private send(report: Report, json: boolean): void {
    this.write(json ? [printableJson(report.json)] : report.lines());
  }

  private fail(error: unknown, json: boolean): void {
    const exitCode = error instanceof UserError && error.exitCode === 2 ? 2 : 1;
    const message = errorMessage(error);
    this.send(said({ error: message, exitCode }, FAILURE_PREFIXES[exitCode] + printable(message)), json);
  }

  private write(lines: string[]): void {
    if (this.socket.writable) this.socket.write(`${lines.join('\r\n')}\r\n`);
  }

  private refuse(reason: ConsoleRefusal, message: string): void {
    this.host.refusals[reason]++;
    this.fail(new UserError(message), false);
    this.close();
  }

  /** The connection stays open until the node has stopped, so that a script can wait for that. */
  private shutDown(): void {
    this.finish();
    this.host.shutdown();
  }

  private close(): void {
    this.finish();
    if (this.socket.destroyed) return;
    // Closing with input unread would reset the connection, and could cost the client its last answer.
    this.socket.end(() => this.after(LINGER_MS, () => this.socket.destroy()));
  }

  private finish(): void {
    this.mode = 'over';
    this.endFeed();
    for (const timer of this.timers.splice(0)) timer.cancel();
  }

  private after(delayMs: number, action: () => void): void {
    if (!this.socket.destroyed) this.timers.push(this.host.node.clock.after(delayMs, action));
  }
}
