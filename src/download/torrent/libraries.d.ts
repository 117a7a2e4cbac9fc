// These packages ship no types. Only what is used here is declared.

declare module 'bencode' {
  const bencode: { decode(data: Uint8Array): unknown };
  export default bencode;
}

declare module 'bittorrent-protocol' {
  import type { EventEmitter } from 'node:events';

  export type Respond = (error: Error | null, block?: Uint8Array) => void;

  interface WireEvents {
    data: [bytes: Uint8Array];
    error: [error: Error];
    finish: [];
    handshake: [infoHash: string, peerId: string];
    bitfield: [bits: { get(index: number): boolean }];
    have: [piece: number];
    choke: [];
    unchoke: [];
    interested: [];
    request: [piece: number, offset: number, length: number, respond: Respond];
  }

  export default class Wire extends EventEmitter<WireEvents> {
    readonly peerChoking: boolean;
    readonly amInterested: boolean;
    readonly requests: readonly { piece: number; offset: number; length: number }[];
    write(bytes: Uint8Array): boolean;
    destroy(): void;
    handshake(infoHash: Uint8Array, peerId: Uint8Array): void;
    keepAlive(): void;
    bitfield(bits: Uint8Array): void;
    have(piece: number): void;
    unchoke(): void;
    interested(): void;
    uninterested(): void;
    request(piece: number, offset: number, length: number, respond: Respond): void;
    cancel(piece: number, offset: number, length: number): void;
  }
}
