import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { errorCode, errorMessage, UserError } from '../../base/errors.js';
import { type Endpoint, formatEndpoint } from '../../wire/address.js';
import { FAILURE_PREFIXES, GREETING, PROMPT } from './protocol.js';
import { Telnet } from './telnet.js';

const ANSWER_TIMEOUT_MS = 10_000;

export interface Failure {
  error: string;
  exitCode: number;
}

/** Undefined unless the line reports a failed command, in either form. */
export function failureIn(line: string): Failure | undefined {
  if (line.startsWith('{"error":')) return JSON.parse(line) as Failure;
  const [exitCode, prefix] = Object.entries(FAILURE_PREFIXES).find(([, start]) => line.startsWith(start)) ?? [];
  return prefix ? { error: line.slice(prefix.length), exitCode: Number(exitCode) } : undefined;
}

/** The other end of a console session. The prompt marks the end of each answer. */
export class ConsoleClient {
  readonly closed: Promise<void>;

  private partial = '';
  private pending: { onLine(line: string): void; done(): void } | undefined;

  private constructor(private readonly socket: Socket) {
    socket.setEncoding('utf8').on('data', (text: string) => this.receive(text));
    this.closed = new Promise((resolve) => socket.on('error', () => undefined).once('close', () => resolve()));
    void this.closed.then(() => this.pending?.done());
  }

  static async open(address: Endpoint): Promise<ConsoleClient> {
    const name = formatEndpoint(address);
    const socket = connect({ host: address.ip, port: address.port, noDelay: true });
    const client = new ConsoleClient(socket);
    const deadline = setTimeout(() => socket.destroy(new Error('no answer in time')), ANSWER_TIMEOUT_MS);
    try {
      await once(socket, 'connect').catch((error: unknown) => {
        const reason = errorCode(error) === 'ECONNREFUSED' ? 'nothing listens there' : errorMessage(error);
        throw new UserError(
          `cannot reach a node's console at ${name}: ${reason}; start one with osqh run, or give its --data-dir or --admin-port`,
        );
      });
      let greeting = '';
      // Any telnet command gets the greeting and prompts at once.
      await client.exchange(Buffer.of(Telnet.IAC, Telnet.NOP), (line) => {
        greeting ||= line;
        if (!greeting.startsWith(GREETING)) client.close();
      });
      if (!client.open || !greeting.startsWith(GREETING)) {
        client.close();
        throw new UserError(`${name}: ${failureIn(greeting)?.error ?? 'this is not the console of an osqh node'}`);
      }
      return client;
    } finally {
      clearTimeout(deadline);
    }
  }

  get open(): boolean {
    return !this.socket.destroyed;
  }

  /** Settles when the answer is complete, or the node has closed the connection. */
  run(command: string, onLine: (line: string) => void): Promise<void> {
    return this.exchange(`${command.replace(/\p{Cc}/gu, ' ')}\r\n`, onLine);
  }

  /** Ends a running `top` or `trace`. */
  interrupt(): void {
    this.socket.write('\r\n');
  }

  close(): void {
    this.socket.destroy();
  }

  private exchange(request: string | Buffer, onLine: (line: string) => void): Promise<void> {
    if (!this.open) return Promise.resolve();
    this.socket.write(request);
    return new Promise((done) => (this.pending = { onLine, done }));
  }

  private receive(text: string): void {
    const lines = (this.partial + text).split('\r\n');
    this.partial = lines.pop()!;
    for (const line of lines) this.pending?.onLine(line);
    if (this.partial !== PROMPT) return;
    this.partial = '';
    this.pending?.done();
    this.pending = undefined;
  }
}
