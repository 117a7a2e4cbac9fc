export const MAX_LINE_BYTES = 1024;

// RFC 854, and RFC 1184 for the end of file.
export const Telnet = {
  EOF: 236,
  SE: 240,
  NOP: 241,
  BRK: 243,
  IP: 244,
  EC: 247,
  EL: 248,
  SB: 250,
  WILL: 251,
  WONT: 252,
  DO: 253,
  DONT: 254,
  IAC: 255,
} as const;

const Key = {
  CTRL_C: 3,
  CTRL_D: 4,
  BACKSPACE: 8,
  TAB: 9,
  LF: 10,
  CR: 13,
  CTRL_U: 21,
  ESC: 27,
  SPACE: 32,
  DEL: 127,
} as const;

export type Input = { kind: 'line'; text: string } | { kind: 'interrupt' | 'end' | 'tooLong' };

type State = 'text' | 'command' | 'option' | 'subnegotiation' | 'subnegotiationCommand' | 'escape' | 'escapeSequence';

/** Turns what a telnet client or a plain socket sends into edited lines. It refuses every option, so the client echoes. */
export class TelnetReader {
  /** The client has sent a telnet command. */
  sawTelnet = false;

  private state: State = 'text';
  private verb = 0;
  private line: number[] = [];
  private afterReturn = false;
  private inputs: Input[] = [];
  private replies: number[] = [];

  /** `reply` must go out before any answer to `inputs`: after Ctrl-C, a client discards all output until it comes. */
  push(chunk: Uint8Array): { reply: Buffer; inputs: Input[] } {
    for (const byte of chunk) this.state = this.read(byte);
    return { reply: Buffer.from(this.replies.splice(0)), inputs: this.inputs.splice(0) };
  }

  /** The client has sent all that it will. A last line counts without its line end. */
  finish(): Input[] {
    if (this.line.length > 0) this.endLine();
    return [...this.inputs.splice(0), { kind: 'end' }];
  }

  private read(byte: number): State {
    switch (this.state) {
      case 'text':
        return byte === Telnet.IAC ? 'command' : this.readKey(byte);
      case 'command':
        return this.readCommand(byte);
      case 'option':
        if (this.verb === Telnet.DO) this.replies.push(Telnet.IAC, Telnet.WONT, byte);
        if (this.verb === Telnet.WILL) this.replies.push(Telnet.IAC, Telnet.DONT, byte);
        return 'text';
      case 'subnegotiation':
        return byte === Telnet.IAC ? 'subnegotiationCommand' : 'subnegotiation';
      case 'subnegotiationCommand':
        return byte === Telnet.SE ? 'text' : 'subnegotiation';
      // The arrow and function keys, which have no meaning here.
      case 'escape':
        if (byte === 0x5b || byte === 0x4f) return 'escapeSequence';
        return byte === Telnet.IAC ? 'command' : this.readKey(byte);
      case 'escapeSequence':
        if (byte === Telnet.IAC) return 'command';
        if (byte < Key.SPACE) return this.readKey(byte);
        return byte < 0x40 ? 'escapeSequence' : 'text';
    }
  }

  private readCommand(byte: number): State {
    this.sawTelnet = true;
    this.verb = byte;
    if (byte >= Telnet.WILL && byte <= Telnet.DONT) return 'option';
    if (byte === Telnet.SB) return 'subnegotiation';
    if (byte === Telnet.IP || byte === Telnet.BRK) return this.readKey(Key.CTRL_C);
    if (byte === Telnet.EOF) return this.readKey(Key.CTRL_D);
    if (byte === Telnet.EC) return this.readKey(Key.BACKSPACE);
    return byte === Telnet.EL ? this.readKey(Key.CTRL_U) : 'text';
  }

  private readKey(byte: number): State {
    const { afterReturn } = this;
    this.afterReturn = byte === Key.CR;
    if (byte === Key.CR || (byte === Key.LF && !afterReturn)) this.endLine();
    else if (byte === Key.BACKSPACE || byte === Key.DEL) this.eraseCharacter();
    else if (byte === Key.CTRL_U) this.line = [];
    else if (byte === Key.CTRL_C) this.abandonLine('interrupt');
    else if (byte === Key.CTRL_D && this.line.length === 0) this.inputs.push({ kind: 'end' });
    else if (byte >= Key.SPACE || byte === Key.TAB) {
      if (this.line.push(byte) > MAX_LINE_BYTES) this.abandonLine('tooLong');
    }
    return byte === Key.ESC ? 'escape' : 'text';
  }

  private endLine(): void {
    this.inputs.push({ kind: 'line', text: Buffer.from(this.line.splice(0)).toString() });
  }

  private abandonLine(kind: 'interrupt' | 'tooLong'): void {
    this.line = [];
    this.inputs.push({ kind });
  }

  /** A UTF-8 character ends in up to three continuation bytes. */
  private eraseCharacter(): void {
    while (((this.line.pop() ?? 0) & 0xc0) === 0x80);
  }
}
