import type { Clock } from '../base/clock.js';
import type { Random } from '../base/random.js';
import type { Endpoint } from '../wire/address.js';
import type { FileFacts } from './file-facts.js';
import type { Hearsay } from './gnutella/hearsay.js';
import type { Picker } from './picker/picker.js';
import type { Repair } from './repair/repair.js';
import type { Leftover } from './store/leftovers.js';
import type { Spool } from './store/spool.js';
import type { SavedPlace } from './store/state.js';

export type SourceKind = 'mirror' | 'servent' | 'peer' | 'tracker';

/** Anything that a download can draw on. A tracker gives other sources instead of bytes. */
export interface Source {
  readonly kind: SourceKind;
  /** For the user, so free of passwords. */
  readonly name: string;
  /** What makes it the same source as another, if its name does not. */
  readonly key?: string;
  /** Sources with the same `host` are paths on one servent, which gives us only one slot. They take turns. */
  readonly host?: string | undefined;
  /** A stranger has named it, and not the user. */
  isHearsay?: boolean;
  /** What it has given that was kept. */
  bytes: number;
  /** It has sent a part of a file of unknown size, which `bytes` does not count. */
  hasSpooled?: boolean;
  /** Why it is giving nothing just now, when the user would want to know: a place in a queue, say. */
  waiting?: string | undefined;
  /**
   * Works until `signal` aborts. It may end early by throwing `Unfit`, `Useless`, `Later` or `Handover`.
   * A `UserError` ends the whole
   * download, and any other error is taken for a passing fault of the network.
   */
  run(job: Job, signal: AbortSignal): Promise<void>;
  /** Hears that it has been named again. Returns whether that has shown a new way to reach it. Hearsay is not `fresh`. */
  learnFrom?(same: Source, fresh: boolean): boolean;
}

/** A source has turned out to be of another kind. `heir` takes its place, and runs at once. */
export class Handover extends Error {
  constructor(readonly heir: Source) {
    super('handed over');
  }
}

/** The download, as its sources see it. */
export interface Job {
  readonly clock: Clock;
  readonly random: Random;
  /** Milliseconds since 1970, for what must outlive the process. */
  readonly wallClock: () => number;
  /** Undefined until the size is known. */
  readonly picker: Picker | undefined;
  /** Base 32. */
  readonly sha1: string | undefined;
  /** What the first reply said about the file. */
  readonly facts: FileFacts | undefined;
  readonly repair: Repair;
  readonly hearsay: Hearsay;
  /** Takes in what a source says about the file, and throws `Unfit` if that is another file. */
  describe(facts: FileFacts): Promise<Picker>;
  /** The file behind a URL with no hash is no longer the one that was begun, so the download starts again. */
  onFileChanged(): void;
  /** What another link has left unfinished, which may be this file. */
  findLeftover(): Leftover | undefined;
  /** Carries on from that. Undefined if another run has it. */
  adopt(leftover: Leftover): Promise<Picker | undefined>;
  /** The caller closes it. */
  openSpool(): Spool;
  add(source: Source): void;
  /** For a caller, which cannot wait for its turn. False if there is no room. */
  addAtOnce(source: Source): boolean;
  /** The one local address that the user chose, if any. */
  readonly boundIp: string | undefined;
  /** Where a host that sees us at `localIp` can call us, if we listen. */
  addressFrom(localIp: string): Endpoint | undefined;
  placeAt(url: string): SavedPlace | undefined;
  keepPlace(url: string, place: SavedPlace | undefined): Promise<void>;
}
