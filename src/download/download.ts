import { existsSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import type { Clock } from '../base/clock.js';
import { errorCode, UserError } from '../base/errors.js';
import type { Random } from '../base/random.js';
import type { Endpoint } from '../wire/address.js';
import { parseMagnet } from '../wire/magnet.js';
import { fromBase32 } from '../wire/urn.js';
import { Assembly } from './assembly.js';
import { Content } from './content.js';
import { finish, type Finished } from './finish.js';
import { Hearsay, type LoadBlocklist } from './gnutella/hearsay.js';
import { Listener, type ListenOptions } from './listener.js';
import type { PieceChoice } from './picker/gaps.js';
import type { Picker } from './picker/picker.js';
import type { Plan } from './plan.js';
import type { Repair } from './repair/repair.js';
import { sourceReport, type Report } from './report.js';
import { Roster } from './roster.js';
import { Rounds } from './rounds.js';
import { Seeker, type SearchFor } from './seeker.js';
import type { FileFacts } from './file-facts.js';
import type { Job, Source } from './source.js';
import { diskError } from './store/disk-error.js';
import type { Leftover } from './store/leftovers.js';
import { missingLinks } from './store/links.js';
import { findCopy, sizeOfFile, type Destination } from './store/publish.js';
import { Spool } from './store/spool.js';
import type { SavedPlace } from './store/state.js';
import { Workspace } from './store/workspace.js';

/** How often a file may be begun again, after a wrong SHA-1 or a change at the source. */
const MAX_RESTARTS = 8;
const LEAVE_MS = 2000;

export interface DownloadOptions {
  out: string;
  /** Undefined for no listening port. */
  listen: ListenOptions | undefined;
  clock: Clock;
  random: Random;
  /** Milliseconds since 1970. */
  wallClock: () => number;
  pieceChoice?: PieceChoice;
  /** Without it, only private addresses are refused. */
  loadBlocklist?: LoadBlocklist | undefined;
  /** Without it, a magnet link has only the sources that it names. */
  search?: SearchFor | undefined;
  /** The user has said where to search, and so must hear if that fails. */
  searchIsWanted?: boolean | undefined;
}

/** One download, from whatever an earlier run left to the verified file under its final name. */
export class Download implements Job {
  readonly clock: Clock;
  readonly random: Random;
  readonly wallClock: () => number;
  readonly repair: Repair;
  readonly hearsay: Hearsay;
  private readonly workspace: Workspace;
  private readonly roster = new Roster(
    this,
    (bytes, signal) => (this.picker?.store.complete ? undefined : this.seeker?.seek(bytes, signal)),
    () => this.repair.unblock(),
  );
  private readonly rounds: Rounds;
  private readonly seeker: Seeker | undefined;
  private readonly listener: Listener | undefined;
  private readonly stopping = new AbortController();
  private assembly: Assembly;
  private phase: Report['phase'] = 'checking';
  private result: (Finished & { fetched: boolean }) | undefined;
  private spool: Spool | undefined;
  private notes: string[] = [];

  constructor(
    private readonly plan: Plan,
    private readonly options: DownloadOptions,
  ) {
    ({ clock: this.clock, random: this.random, wallClock: this.wallClock } = options);
    this.workspace = new Workspace(resolve(options.out), plan, (error) => this.stop(error));
    this.listener = options.listen && new Listener(options.listen, (start, socket) => plan.answer(start, socket, this));
    this.rounds = new Rounds(plan, this.roster, this.clock, this.stopping.signal);
    this.repair = this.rounds.repair;
    this.hearsay = new Hearsay((source) => this.rounds.verdictOn(source), options.loadBlocklist);
    this.assembly = this.newAssembly();
    this.seeker = this.newSeeker();
  }

  get picker(): Picker | undefined {
    return this.assembly.picker;
  }

  get sha1(): string | undefined {
    return this.assembly.sha1;
  }

  get facts(): FileFacts | undefined {
    return this.assembly.facts;
  }

  get boundIp(): string | undefined {
    return this.listener?.boundIp;
  }

  describe(facts: FileFacts): Promise<Picker> {
    return this.assembly.describe(facts);
  }

  onFileChanged(): void {
    this.rounds.end('changed');
  }

  findLeftover(): Leftover | undefined {
    return this.workspace.findLeftover();
  }

  async adopt(leftover: Leftover): Promise<Picker | undefined> {
    if (await this.workspace.adopt(leftover)) await this.assembly.open(this.stopping.signal);
    return this.picker;
  }

  openSpool(): Spool {
    return (this.spool = new Spool(this.workspace.folder));
  }

  add(source: Source): void {
    this.roster.add(source);
  }

  addAtOnce(source: Source): boolean {
    return this.roster.addAtOnce(source);
  }

  addressFrom(localIp: string): Endpoint | undefined {
    return this.listener?.addressFrom(localIp);
  }

  placeAt(url: string): SavedPlace | undefined {
    return this.workspace.state.places[url];
  }

  async keepPlace(url: string, place: SavedPlace | undefined): Promise<void> {
    const { places } = this.workspace.state;
    if (!place && !places[url]) return;
    if (place) places[url] = place;
    else delete places[url];
    await this.workspace.save();
  }

  report(): Report {
    const { picker, name, sha1, resumedBytes } = this.assembly;
    const { result, phase, plan } = this;
    const size = (result ?? picker)?.content.length;
    return {
      phase,
      name,
      path: result?.path,
      size,
      bytes: result ? size! : (picker?.board.bytesPresent ?? this.spool?.length ?? 0),
      resumedBytes: result && !result.fetched ? size! : resumedBytes,
      sha1,
      infoHash: plan.torrent?.infoHash,
      sources: this.roster.entries.map(sourceReport),
      search: this.workspace.status ?? this.seeker?.status,
      notes: this.notes,
    };
  }

  /** Makes `run` reject with `reason`. What is held stays for the next run. */
  stop(reason: UserError): void {
    this.stopping.abort(reason);
  }

  /** Resolves with the final path, or rejects with a `UserError`. */
  async run(): Promise<string> {
    try {
      this.result = (await this.findFinished()) ?? (await this.openWorkspace()) ?? (await this.fetch());
      this.notes = [
        ...missingLinks(this.result.content.links, this.result.path),
        ...(this.assembly.earlier?.notes ?? []),
        ...this.repair.notesOn(this.roster.entries.map(({ source }) => source)),
      ];
      this.phase = 'done';
      return this.result.path;
    } catch (error) {
      throw errorCode(error) ? diskError(this.workspace.out, error) : error;
    } finally {
      this.listener?.close();
      await this.plan.leave?.(this, AbortSignal.timeout(LEAVE_MS));
      await this.assembly.close();
      await this.workspace.close(!this.result && this.hasAnythingToKeep(), this.result?.path);
    }
  }

  private hasAnythingToKeep(): boolean {
    const { state, loaded } = this.workspace;
    // A state that could not be read, or pieces that were not yet checked, may be worth a great deal.
    if (!loaded || (state.file && !this.picker) || this.spool?.kept) return true;
    return Object.keys(state.places).length > 0 || (this.picker?.store.heldCount ?? 0) > 0;
  }

  private async findFinished(): Promise<Download['result']> {
    const { torrent, name } = this.plan;
    const length = this.plan.length ?? sizeOfFile(join(this.workspace.out, this.assembly.name));
    const content = torrent?.content ?? (length === undefined ? undefined : Content.plain(name, length));
    const path = content && (await findCopy(this.destinationOf(content), this.stopping.signal));
    if (!content || !path) return undefined;
    // A run that was killed at its very end leaves its folder behind. Opening it has it removed.
    if (existsSync(this.workspace.folder)) await this.workspace.open(this.stopping.signal);
    return { path, content, fetched: false };
  }

  /** Waits for any other run of this download, and gives what that has saved. */
  private async openWorkspace(): Promise<Download['result']> {
    const saved = await this.workspace.open(this.stopping.signal);
    const length = saved === undefined ? undefined : sizeOfFile(saved);
    if (saved === undefined || length === undefined) return undefined;
    const { torrent, name, sha1 } = this.plan;
    const content = torrent?.content ?? Content.plain(name, length);
    const destination = { ...this.destinationOf(content), name: basename(saved) };
    const path = (torrent ?? sha1) ? await findCopy(destination, this.stopping.signal) : saved;
    return path === undefined ? undefined : { path, content, fetched: false };
  }

  private async fetch(): Promise<NonNullable<Download['result']>> {
    const { workspace, plan, roster, rounds, stopping } = this;
    await this.listener?.listen(workspace.state.port);
    workspace.state.port = this.listener?.port;
    // A source that has a place in a queue goes first, under the URL that the place was stored by.
    for (const url of Object.keys(workspace.state.places)) {
      const source = plan.sourceAt?.(url);
      if (source) roster.add(Object.assign(source, { isHearsay: !plan.sources.some(({ key }) => key === source.key) }));
    }
    for (const source of plan.sources) roster.add(source);

    /** Set once data has failed it. The sources then run one at a time. */
    let failedCheck: string | undefined;
    for (let restarts = 0; restarts <= MAX_RESTARTS; restarts++) {
      rounds.prepare();
      await this.assembly.open(stopping.signal);
      const finished = await this.fillAndMend(failedCheck !== undefined);
      if (finished) return { ...finished, fetched: true };
      if (!rounds.fileHasChanged) {
        if (!this.picker?.store.complete && !rounds.doubtsTree) throw new UserError(this.noSourceMessage(failedCheck));
        failedCheck = this.sha1 ? 'SHA-1' : 'checksum';
        rounds.blame(this.picker!, this.assembly.resumedBytes > 0, failedCheck);
      }
      await this.assembly.close();
      this.assembly = this.newAssembly();
      await workspace.clear();
    }
    throw new UserError(`gave up after ${MAX_RESTARTS} restarts: the file keeps changing, or its SHA-1 is never right`);
  }

  /** Fetches what is missing, and again for as long as a Tiger tree can show where a wrong SHA-1 comes from. */
  private async fillAndMend(oneAtATime: boolean): Promise<Finished | undefined> {
    const { rounds } = this;
    for (; ; rounds.prepare()) {
      this.phase = 'fetching';
      await rounds.run(oneAtATime);
      if (rounds.fileHasChanged || !this.picker?.store.complete) return undefined;
      const finished = await this.finish(this.picker);
      if (finished || !this.sha1 || !(await rounds.findDamage())) return finished;
    }
  }

  private noSourceMessage(failedCheck: string | undefined): string {
    const { unmended } = this.repair;
    if (unmended > 0) return `no source is left with a sound copy of ${unmended} of the file's blocks`;
    if (failedCheck) return `the data did not match its ${failedCheck}, and no other source is left`;
    const { failure, hasSearched, advice = 'Run the same command later to search again' } = this.seeker ?? {};
    if (this.roster.entries.length > 0) {
      // A link that names its sources needs no node, so the lack of one is no news.
      return failure && (this.plan.sources.length === 0 || this.options.searchIsWanted)
        ? `no source is left, and the search for more failed: ${failure}`
        : 'no source is left';
    }
    if (failure) return `the link names no source, and the search for one failed: ${failure}`;
    if (hasSearched) return `no source: the search found nobody who has this file. ${advice}`;
    return this.plan.torrent
      ? 'no source: the torrent names no usable web seed or tracker, and no --peer was given'
      : 'no source: the link has no usable xs, as or ws';
  }

  private finish({ store, content }: Picker): Promise<Finished | undefined> {
    this.phase = 'checking';
    const { workspace, facts = {}, stopping, assembly } = this;
    return finish(store, workspace.dataPath, facts, this.destinationOf(content), stopping.signal, assembly.earlier);
  }

  private destinationOf(content: Content): Destination {
    const { name, sha1 } = this.assembly;
    return { out: this.workspace.out, name, content, sha1: sha1 === undefined ? undefined : fromBase32(sha1) };
  }

  private newSeeker(): Seeker | undefined {
    const { plan, clock, random } = this;
    const { search, listen } = this.options;
    const { searchable } = plan;
    if (!search || !searchable) return undefined;
    const { sha1, name } = searchable;
    const take = (link: string): void => {
      const hit = parseMagnet(link)!;
      if (plan.name === sha1 && hit.name) plan.name = hit.name;
      for (const source of searchable.sourcesIn(hit)) this.roster.add(Object.assign(source, { isHearsay: true }), true);
    };
    const terms = { sha1, name, firewalled: !listen, clock, random };
    return new Seeker(clock, (onFound, signal) => search({ ...terms, onFound, signal }), take);
  }

  private newAssembly(): Assembly {
    return new Assembly(this.plan, this.workspace, this.options, this.repair, (event) => this.rounds.end(event));
  }
}
