import type { Endpoint } from '../../../wire/address.js';

/** Where the hits of one GUESS query go, and in what form. */
export interface GuessQuerier {
  readonly address: Endpoint;
  /** Flag 0x0100: it acknowledges semi-reliable UDP. */
  readonly acknowledges: boolean;
  /** GGEP `Z`: it reads compressed datagrams. */
  readonly inflates: boolean;
  /** Of the hits sent to it so far. */
  sentBytes: number;
}
