import type { Clock } from '../base/clock.js';
import type { Random } from '../base/random.js';
import { scopeOf, type Endpoint } from '../wire/address.js';
import type { FileFacts } from './file-facts.js';
import type { Picker } from './picker/picker.js';
import type { SavedPlace } from './store/state.js';

export type SourceKind = 'mirror' | 'servent' | 'peer' | 'tracker';

/** Anything that a download can draw on. A tracker gives other sources instead of bytes. */
export interface Source {
  readonly kind: SourceKind;
  /** Unique in a download, and free of passwords. */
  readonly name: string;
  /** What it has given that was kept. */
  bytes: number;
  /** Why it is giving nothing just now, when the user would want to know: a place in a queue, say. */
  waiting?: string | undefined;
  /**
   * Works until `signal` aborts. It may end early by throwing `Unfit`, `Useless` or `Later`. A `UserError` ends the whole
   * download, and any other error is taken for a passing fault of the network.
   */
  run(job: Job, signal: AbortSignal): Promise<void>;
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
  /** Takes in what a source says about the file, and throws `Unfit` if that is another file. */
  describe(facts: FileFacts): Promise<Picker>;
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

/** A host on the Internet must not be able to point us at the local network. */
export function mayName(tellerIp: string, { ip }: Endpoint): boolean {
  const scope = scopeOf(ip);
  return scope === 'public' || (scope === 'private' && scopeOf(tellerIp) === 'private');
}
