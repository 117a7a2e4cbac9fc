import type { Clock } from '../base/clock.js';
import type { Random } from '../base/random.js';
import { Content } from './content.js';
import { visibleName } from './names.js';
import { Picker, type PickerOptions } from './picker/picker.js';
import type { Plan } from './plan.js';
import type { Repair } from './repair/repair.js';
import { Unfit } from './source-errors.js';
import { isOtherVersion, type FileFacts } from './file-facts.js';
import { refuseUnknownEncoding } from './store/decode.js';
import { EarlierCopy } from './store/earlier-copy.js';
import { Store } from './store/store.js';
import type { Workspace } from './store/workspace.js';

const SHA1_OF_NOTHING = '3I42H3S6NNFQ2MSVX7XZKYAYSCX5QBYJ';

/** What is known of the thing being downloaded, and what is held of it. The size may come only with the first reply. */
export class Assembly {
  picker: Picker | undefined;
  /** The bytes that an earlier run left. */
  resumedBytes = 0;
  facts: FileFacts | undefined;
  /** What is under a torrent's name already. */
  earlier: EarlierCopy | undefined;
  private opening: Promise<Picker> | undefined;
  /** A source of this run has agreed with `facts`. */
  private confirmed = false;

  /** `onEvent` hears that every piece is held, or that the file behind a URL is no longer the one that was begun. */
  constructor(
    private readonly plan: Plan,
    private readonly workspace: Workspace,
    private readonly tools: { clock: Clock; random: Random } & Pick<PickerOptions, 'pieceChoice'>,
    private readonly repair: Repair,
    private readonly onEvent: (event: 'complete' | 'changed') => void,
  ) {}

  get sha1(): string | undefined {
    return this.plan.sha1 ?? this.facts?.sha1;
  }

  get name(): string {
    return visibleName((this.plan.nameIsGuess ? this.facts?.name : undefined) ?? this.plan.name, this.plan.disk);
  }

  /** Takes up what the workspace holds, or makes a start if the plan gives the size. */
  async open(signal: AbortSignal): Promise<void> {
    const { folder, state } = this.workspace;
    const length = this.plan.torrent?.content.length ?? this.plan.length;
    // A torrent's pieces prove themselves, so they outlive a damaged state file.
    if (length !== undefined && this.plan.torrent && this.workspace.hasMarks) state.file ??= { length };
    const content = this.plan.torrent?.content;
    this.earlier = content && (await EarlierCopy.find({ out: this.workspace.out, name: this.name, content }, signal));
    if (content && this.earlier && !state.file)
      (await this.workspace.createStore(content, { length: content.length })).close();
    if (state.file) {
      this.facts = state.file;
      const store = new Store(folder, this.contentOf(state.file), true);
      await store.recover(signal);
      await this.earlier?.lendTo(store, signal);
      this.resumedBytes = store.heldBytes;
      this.opening = Promise.resolve(this.startPicking(store));
    } else if (length !== undefined) {
      await this.create({ length });
    }
  }

  describe(told: FileFacts): Promise<Picker> {
    // It would be complete at once, with no data to blame the wrong SHA-1 on.
    if (told.length === 0 && this.plan.sha1 && this.plan.sha1 !== SHA1_OF_NOTHING) throw new Unfit('has an empty file');
    const known = this.facts;
    if (!known) return this.create(told, true);
    const otherHash = told.sha1 !== undefined && told.sha1 !== (this.sha1 ?? told.sha1);
    const otherVersion = !this.sha1 && isOtherVersion(known, told);
    if (told.length !== known.length || otherHash || otherVersion) {
      if (!this.plan.sha1 && !(this.confirmed && this.sha1)) this.onEvent('changed');
      const isSize = told.length !== known.length;
      throw new Unfit(isSize ? `has a file of ${told.length} bytes, not ${known.length}` : 'has another file');
    }
    this.confirmed = true;
    known.sha1 ??= told.sha1;
    known.name ??= told.name;
    known.etag ??= told.etag;
    known.modified ??= told.modified;
    known.digest ??= told.digest;
    return this.opening!;
  }

  /** Waits for a store that is still being made. */
  async close(): Promise<void> {
    await this.opening?.catch(() => undefined);
    this.repair.stop();
    this.picker?.store.close();
  }

  private create(facts: FileFacts, confirmed = false): Promise<Picker> {
    if (facts.sha1 !== undefined && facts.sha1 !== (this.sha1 ?? facts.sha1)) throw new Unfit('has another file');
    if (!(this.sha1 ?? facts.sha1)) refuseUnknownEncoding(facts.encoding, facts.name ?? this.plan.name);
    this.facts = facts;
    this.confirmed = confirmed;
    this.opening = this.workspace.createStore(this.contentOf(facts), facts).then((store) => this.startPicking(store));
    return this.opening;
  }

  private contentOf({ length }: FileFacts): Content {
    return this.plan.torrent?.content ?? Content.plain(this.plan.name, length);
  }

  private startPicking(store: Store): Picker {
    const { clock, random, pieceChoice } = this.tools;
    const { torrent } = this.plan;
    this.picker = new Picker(store, clock, random, {
      expectPeers: torrent?.expectPeers,
      fromStart: !torrent,
      pieceChoice,
    });
    if (!torrent && !this.facts?.encoding) this.repair.watch(this.picker.board);
    const check = (): void => void (store.complete && this.onEvent('complete'));
    this.picker.board.on('held', check);
    check();
    return this.picker;
  }
}
