import { type Endpoint, MAX_LISTED_ENDPOINTS, parseEndpoint } from './address.js';
import { TooLarge } from './malformed.js';

export const MAX_HANDSHAKE_BYTES = 16_384;

const LF = 0x0a;
const CR = 0x0d;

/** One step of a handshake: a first line and headers. Names match in any letter case. */
export class HeaderBlock {
  readonly firstLine: string;
  private readonly values = new Map<string, string>();

  constructor(text: string) {
    // A line that starts with a space or a tab continues the one before.
    const [firstLine = '', ...lines] = text.replace(/\r?\n[ \t]+/g, ' ').split(/\r?\n/);
    this.firstLine = firstLine.trim();
    for (const line of lines) {
      const colon = line.indexOf(':');
      if (colon <= 0) continue;
      const name = line.slice(0, colon).trim().toLowerCase();
      const value = line.slice(colon + 1).trim();
      const earlier = this.values.get(name);
      this.values.set(name, earlier === undefined ? value : `${earlier}, ${value}`);
    }
  }

  /** A repeated header's values are joined by commas. */
  get(name: string): string | undefined {
    return this.values.get(name.toLowerCase());
  }

  list(name: string): string[] {
    return (this.get(name) ?? '').split(',').flatMap((item) => item.trim() || []);
  }

  /** Whether a list holds `token`, whatever its case and its `;` parameters. */
  lists(name: string, token: string): boolean {
    return this.list(name).some((item) => item.split(';')[0]!.trim().toLowerCase() === token.toLowerCase());
  }

  /** Some servents put a time after each address. */
  endpoints(name: string): Endpoint[] {
    return this.list(name)
      .slice(0, MAX_LISTED_ENDPOINTS)
      .flatMap((item) => parseEndpoint(item.split(' ')[0]!) ?? []);
  }

  /** The version that `X-Features` gives for a feature. */
  feature(name: string): string | undefined {
    const prefix = `${name.toLowerCase()}/`;
    return this.list('X-Features')
      .find((item) => item.toLowerCase().startsWith(prefix))
      ?.slice(prefix.length);
  }

  /** The protocol version, if this is a connection request. */
  get connectVersion(): string | undefined {
    return /^GNUTELLA CONNECT\/(\d+\.\d+)$/i.exec(this.firstLine)?.[1];
  }

  /** Undefined unless this is a Gnutella reply. */
  get status(): { code: number; reason: string } | undefined {
    const match = /^GNUTELLA\/\d+\.\d+ +(\d{3})(?: +(.*))?$/is.exec(this.firstLine);
    return match ? { code: Number(match[1]), reason: match[2] ?? '' } : undefined;
  }
}

/** Gathers header blocks from a stream that may be split anywhere. */
export class HeaderReader {
  private text = '';
  private lineIsEmpty = false;

  /** Once a block is whole, returns it with the bytes that follow it, and is ready for another. Throws `TooLarge`. */
  push(chunk: Buffer): { block: HeaderBlock; rest: Buffer } | undefined {
    for (let at = 0; at < chunk.length; at++) {
      if (this.text.length + at >= MAX_HANDSHAKE_BYTES) throw new TooLarge('a handshake that is too long');
      if (chunk[at] === LF && this.lineIsEmpty) {
        const block = new HeaderBlock(Buffer.from(this.text + chunk.toString('latin1', 0, at), 'latin1').toString());
        this.text = '';
        this.lineIsEmpty = false;
        return { block, rest: chunk.subarray(at + 1) };
      }
      if (chunk[at] !== CR) this.lineIsEmpty = chunk[at] === LF;
    }
    this.text += chunk.toString('latin1');
    return undefined;
  }
}

/** An undefined, false or empty value leaves the header out. */
export type HeaderFields = Record<string, string | false | undefined>;

export function formatHeaderBlock(firstLine: string, fields: HeaderFields): string {
  const headers = Object.entries(fields).flatMap(([name, value]) => (value ? `${name}: ${value}` : []));
  return `${[firstLine, ...headers].map((line) => line.replace(/\p{Cc}/gu, ' ')).join('\r\n')}\r\n\r\n`;
}
