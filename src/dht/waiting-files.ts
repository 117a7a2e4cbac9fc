/** A shared file. The hashes are in base 32. */
export interface SharedHash {
  sha1: string;
  size: number;
  tigerRoot: string | undefined;
  /** How many other servents are known to have it. With none, it is rare. */
  otherSources: number;
}

/** The node's own files, as the DHT sees them. */
export interface SharedHashes {
  /** Changes whenever the files do. */
  readonly revision: number;
  /** May be held for hours while the files change. A step that meets no file gives undefined, so that each is short. */
  hashes(): Iterable<SharedHash | undefined>;
  hashOf(sha1: string): SharedHash | undefined;
}

/** About 5 ms of work. */
export const FILES_PER_STEP = 1000;
const MAX_COMMON_NOTED = 1000;

/**
 * Which unpublished file is next. It walks round the library in short steps and keeps no list of it, since that may hold
 * a million files. A rare file is next as soon as the walk meets it, and the others wait for a round that meets none.
 */
export class WaitingFiles {
  private round: { files: Iterator<SharedHash | undefined>; metRare: boolean; common: SharedHash[] } | undefined;
  /** The library's revision when the last round began, or undefined if another round is due anyway. */
  private walkedRevision: number | undefined;
  /** One rare file, or the common ones, rarest first. */
  private line: SharedHash[] = [];

  constructor(
    private readonly library: SharedHashes,
    private readonly isPublished: (sha1: string) => boolean,
  ) {}

  /** Undefined if none waits, or if this step of the walk has not found it yet. */
  peek(): SharedHash | undefined {
    const isOutdated = this.round !== undefined || this.walkedRevision !== this.library.revision;
    if (isOutdated && this.line[0]?.otherSources !== 0) this.walk();
    return this.line[0];
  }

  /** Takes out the file that `peek` gave. */
  shift(): void {
    this.line.shift();
    if (this.line.length === 0 && !this.round) this.lookAgain();
  }

  /** A file may be waiting that the walk has passed. */
  lookAgain(): void {
    this.walkedRevision = undefined;
  }

  private walk(): void {
    this.line = [];
    if (!this.round) {
      this.walkedRevision = this.library.revision;
      this.round = { files: this.library.hashes()[Symbol.iterator](), metRare: false, common: [] };
    }
    const { round } = this;
    for (let step = 0; step < FILES_PER_STEP; step++) {
      const next = round.files.next();
      if (next.done) {
        this.round = undefined;
        if (round.metRare) this.lookAgain();
        else this.line = round.common.sort((a, b) => a.otherSources - b.otherSources);
        return;
      }
      const file = next.value;
      if (!file || this.isPublished(file.sha1)) continue;
      if (file.otherSources === 0) {
        round.metRare = true;
        this.line = [file];
        return;
      }
      if (round.common.length < MAX_COMMON_NOTED) round.common.push(file);
    }
  }
}
