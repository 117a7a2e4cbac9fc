/** A step of a path on a server: text, which goes out as UTF-8, or the bytes of an older code page. */
export type RemoteName = string | Buffer;

/** A symbolic link in a torrent's folder (BEP 47). */
export interface ContentLink {
  readonly path: readonly string[];
  /** From the top of the folder. Undefined if the link leads to nothing in the torrent. */
  readonly target: readonly string[] | undefined;
}

export interface ContentFile {
  /** Safe names inside the download's folder. Empty when the download is this one file. */
  readonly path: readonly string[];
  /** The names as their author wrote them, from the download's own name down, which is how mirrors know the file. */
  readonly remotePath: readonly string[];
  /** Where a name is in a legacy code page: the ways in which a mirror may spell the path, the likeliest first. */
  readonly spellings?: readonly (readonly RemoteName[])[];
  /** Other places at which an unfinished download may hold the file, if an earlier release began it. */
  readonly formerPaths?: readonly (readonly string[])[];
  readonly offset: number;
  readonly length: number;
  /** Zeros that align the next file to a piece (BEP 47). They are neither stored nor asked of a mirror. */
  readonly padding: boolean;
}

/** `end` is the first byte, or piece, past the range. */
export interface Range {
  readonly start: number;
  readonly end: number;
}

export const SHA1_BYTES = 20;

const MIN_PLAIN_PIECE = 256 * 1024;
const MAX_PLAIN_PIECES = 65_536;

/** The files of a download, laid end to end and cut into pieces. */
export class Content {
  readonly length: number;
  readonly pieceCount: number;

  /** Only a torrent has `pieceHashes` and `links`. */
  constructor(
    readonly files: readonly ContentFile[],
    readonly pieceLength: number,
    readonly pieceHashes?: Buffer,
    readonly links: readonly ContentLink[] = [],
  ) {
    this.length = files.reduce((sum, file) => sum + file.length, 0);
    this.pieceCount = Math.ceil(this.length / pieceLength);
  }

  /** One file with no piece hashes. Its pieces grow with it, so that their bookkeeping does not. */
  static plain(name: string, length: number): Content {
    const pieceLength = Math.max(MIN_PLAIN_PIECE, 2 ** Math.ceil(Math.log2(length / MAX_PLAIN_PIECES)));
    return new Content([{ path: [], remotePath: [name], offset: 0, length, padding: false }], pieceLength);
  }

  get isFolder(): boolean {
    return this.files.length > 1 || this.files[0]!.path.length > 0;
  }

  pieceAt(position: number): number {
    return Math.floor(position / this.pieceLength);
  }

  startOf(piece: number): number {
    return Math.min(this.length, piece * this.pieceLength);
  }

  sizeOf(piece: number): number {
    return this.startOf(piece + 1) - this.startOf(piece);
  }

  hashOf(piece: number): Buffer | undefined {
    return this.pieceHashes?.subarray(piece * SHA1_BYTES, (piece + 1) * SHA1_BYTES);
  }

  /** The pieces that hold any byte of `file`. */
  piecesOf({ offset, length }: ContentFile): Range {
    const start = this.pieceAt(offset);
    return { start, end: length === 0 ? start : this.pieceAt(offset + length - 1) + 1 };
  }

  /** The file that holds a byte, which is never an empty one. */
  fileAt(position: number): ContentFile {
    let [low, high] = [0, this.files.length - 1];
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if (this.files[middle]!.offset <= position) low = middle;
      else high = middle - 1;
    }
    return this.files[low]!;
  }
}
