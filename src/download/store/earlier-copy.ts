// What is under a torrent's name already: a part of it from another program, say, or a copy that has been damaged.
import {
  accessSync,
  constants,
  createReadStream,
  createWriteStream,
  lstatSync,
  mkdirSync,
  readdirSync,
  renameSync,
  statSync,
  type Stats,
} from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { UserError } from '../../base/errors.js';
import { nextTurn } from '../../base/next-turn.js';
import type { Content, ContentFile } from '../content.js';
import { FileSet } from './file-set.js';
import { likenessOf, type Likeness } from './likeness.js';
import { freeFolder, takenPaths, type Naming } from './publish.js';
import type { Store } from './store.js';

const STEP_BYTES = 1024 * 1024;
/** Beside the download. A file that seems damaged may have been edited, so it is put there and not deleted. */
const REPLACED_FOLDER = 'osqh-replaced';

const entryAt = (path: string): Stats | undefined => lstatSync(path, { throwIfNoEntry: false });

/** Undefined unless a plain file is there. */
function fileAt(path: string): Stats | undefined {
  try {
    const stats = statSync(path);
    return stats.isFile() ? stats : undefined;
  } catch {
    return undefined;
  }
}

function move(from: string, to: string): void {
  mkdirSync(dirname(to), { recursive: true });
  renameSync(from, to);
}

/** Nothing in it is changed until the whole torrent has been verified, and no file of it is ever written to. */
export class EarlierCopy {
  readonly notes: string[] = [];
  private readonly files: FileSet;
  private readonly found = new Map<ContentFile, Stats>();
  /** 1 for each piece that has the right hash. */
  private readonly sound: Uint8Array;
  private soundCount = 0;
  /** Files that are right from end to end. The download reads them where they are. */
  private readonly whole = new Set<ContentFile>();

  private constructor(
    private readonly root: string,
    private readonly content: Content,
  ) {
    this.files = new FileSet(root, content, 'read');
    this.sound = new Uint8Array(content.pieceCount);
  }

  /** Of all that has the torrent's name or a numbered one, what holds the most of it. */
  static async find(destination: Naming, signal: AbortSignal): Promise<EarlierCopy | undefined> {
    let best: EarlierCopy | undefined;
    for (const root of takenPaths(destination)) {
      const copy = new EarlierCopy(root, destination.content);
      await copy.survey(signal).finally(() => copy.files.close());
      if (!best || copy.soundCount > best.soundCount) best = copy;
    }
    return best;
  }

  /** Gives the store every sound piece. */
  async lendTo(store: Store, signal: AbortSignal): Promise<void> {
    const { content, files } = this;
    const room = Buffer.allocUnsafe(STEP_BYTES);
    for (const file of this.whole) store.files.borrow(file, files.pathOf(file));
    try {
      for (let piece = 0; piece < content.pieceCount; piece++) {
        if (!this.sound[piece] || store.held[piece]) continue;
        const [start, end] = [content.startOf(piece), content.startOf(piece + 1)];
        const first = content.fileAt(start);
        const needsCopy = !this.whole.has(first) || first.offset + first.length < end;
        for (let at = start; needsCopy && at < end; at += STEP_BYTES) {
          store.write(at, files.read(at, room.subarray(0, Math.min(STEP_BYTES, end - at))));
          await nextTurn();
          signal.throwIfAborted();
        }
        // The file may have changed since the survey.
        if (!needsCopy || (await store.files.isSound(piece, signal))) store.keep(piece);
      }
    } finally {
      files.close();
    }
  }

  /**
   * Moves in what this copy lacks from the finished download at `dataPath`, and gives the copy's path. If that would
   * take the place of anything that is not the torrent's, it makes the download whole instead, and gives undefined.
   */
  async complete(dataPath: string, signal: AbortSignal): Promise<string | undefined> {
    const { root, content } = this;
    for (const file of this.whole) this.refuseIfChanged(file);
    const moves = await this.planMoves(dataPath, signal);
    if (!moves) {
      for (const { path } of this.whole) {
        const copy = createWriteStream(join(dataPath, ...path), { flush: true });
        await pipeline(createReadStream(join(root, ...path)), copy, { signal });
      }
      return undefined;
    }
    const attic = freeFolder(dirname(root), REPLACED_FOLDER);
    const damaged = [...moves].filter(([, likeness]) => likeness === 'damaged').map(([path]) => path);
    for (const [path, likeness] of moves) {
      if (likeness === 'damaged') move(join(root, ...path), join(attic, basename(root), ...path));
      if (likeness !== 'same') move(join(dataPath, ...path), join(root, ...path));
    }
    if (damaged.length > 0) {
      const first = content.isFolder ? damaged[0]!.join('/') : basename(root);
      const others = damaged.length > 1 ? ` and ${damaged.length - 1} more` : '';
      this.notes.push(`${first}${others} differed from the torrent. What was there is kept in ${attic}`);
    }
    return root;
  }

  private async survey(signal: AbortSignal): Promise<void> {
    const { content, files, sound } = this;
    sound.fill(1);
    for (const file of files.stored) {
      const stats = fileAt(files.pathOf(file));
      const size = stats?.size ?? 0;
      if (stats) this.found.set(file, stats);
      if (size < file.length) sound.fill(0, content.pieceAt(file.offset + size), content.piecesOf(file).end);
    }
    for (let piece = 0; piece < content.pieceCount; piece++) {
      if (sound[piece] && (await files.isSound(piece, signal).catch(() => false))) this.soundCount++;
      else sound[piece] = 0;
      signal.throwIfAborted();
    }
    for (const [file, { size }] of this.found) {
      const { start, end } = content.piecesOf(file);
      if (size > 0 && size === file.length && !sound.subarray(start, end).includes(0)) this.whole.add(file);
    }
  }

  private refuseIfChanged(file: ContentFile): void {
    const path = this.files.pathOf(file);
    const [before, now] = [this.found.get(file)!, fileAt(path)];
    if (now?.size !== before.size || now.mtimeMs !== before.mtimeMs) {
      throw new UserError(`${path} has changed since it was checked: run the same command to check it again`);
    }
  }

  /** How each path stands that is not known to be right. Undefined if this is not the torrent's own place. */
  private async planMoves(
    dataPath: string,
    signal: AbortSignal,
  ): Promise<Map<readonly string[], Likeness> | undefined> {
    const { root, content } = this;
    const moves = new Map<readonly string[], Likeness>();
    for (const file of this.files.stored.filter((each) => !this.whole.has(each))) {
      if (!this.hasWayTo(file.path)) return undefined;
      const old = join(root, ...file.path);
      const entry = entryAt(old);
      if (entry && !entry.isFile()) return undefined;
      const likeness = entry ? await likenessOf(old, join(dataPath, ...file.path), signal) : 'blank';
      if (likeness === 'other') return undefined;
      moves.set(file.path, likeness);
    }
    for (const { path } of content.links) {
      if (!this.hasWayTo(path)) return undefined;
      const entry = entryAt(join(root, ...path));
      if (entry && !entry.isSymbolicLink()) return undefined;
      if (!entry && entryAt(join(dataPath, ...path))) moves.set(path, 'blank');
    }
    // Neither a name nor a file that is merely alike may let a torrent into a place that is there for something else.
    const hasItsData = this.soundCount > 0 || [...moves.values()].some((how) => how === 'same' || how === 'partial');
    return hasItsData || (content.isFolder && readdirSync(root).length === 0) ? moves : undefined;
  }

  /** Whether each folder on the way to a path is missing, or is a real one of this disk that may be written to. */
  private hasWayTo(path: readonly string[]): boolean {
    const { dev } = statSync(dirname(this.root));
    try {
      for (let steps = 0; steps < path.length; steps++) {
        const folder = join(this.root, ...path.slice(0, steps));
        const entry = entryAt(folder);
        if (!entry) return true;
        if (!entry.isDirectory() || entry.dev !== dev) return false;
        accessSync(folder, constants.W_OK);
      }
      return true;
    } catch {
      return false;
    }
  }
}
