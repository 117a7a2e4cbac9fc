import { UserError } from '../../base/errors.js';
import { hasValidator, isOtherVersion, validatorsAgree, type FileFacts } from '../file-facts.js';
import { TOO_MUCH } from '../http/body.js';
import { fileNameOf } from '../http/urls.js';
import type { Fetcher } from '../picker/lease.js';
import type { Picker } from '../picker/picker.js';
import { Unfit } from '../source-errors.js';
import type { Job, Source } from '../source.js';
import { canDecode, refuseUnknownEncoding } from '../store/decode.js';
import { OVERLAP_BYTES, type Leftover } from '../store/leftovers.js';
import { provesSameFile, savedLinkOf } from './fresh-link.js';
import { agreesWithHeld, hasOtherStart, isSliceAt, nextRange, sampleOf } from './held-bytes.js';
import { tellsKind, type Sample } from './impostors.js';
import type { Access } from './locator.js';
import { refuseImpostor } from './screening.js';
import type { Transfer, Wish } from './transport.js';

/** Servers behind one name may each have their own date or tag for the same file. The right one gets this many chances. */
const MAX_SECOND_OPINIONS = 2;

/** Fetches a single file whose size, or whose hash, is not known beforehand. */
export class LoneFile {
  /** The version that was given up for a newer one. What comes in its place must be like it. */
  private former: Sample | undefined;
  private secondOpinions = 0;
  private overlap = OVERLAP_BYTES;
  /** Only a comparison of every byte held can now show that the file is still the same. */
  private mustCompareAll = false;
  /** The path that redirects led to when the file was begun. */
  private firstPath: string | undefined;
  private hasTriedLeftover = false;

  constructor(
    private readonly fetcher: Fetcher & Pick<Source, 'hasSpooled'>,
    readonly name: string,
    readonly url: string,
  ) {}

  /** One request both tells the size and brings the file, since a link may be good for only one. */
  async begin(access: Access): Promise<void> {
    const { job } = access;
    const unhashed = job.sha1 ? undefined : { known: undefined };
    const wish = { range: { start: 0, end: Infinity }, names: [this.name], unhashed };
    const check = (found: Transfer): Promise<void> => refuseImpostor(this, job, found, this.former);
    const leftover = this.hasTriedLeftover ? undefined : job.findLeftover();
    const transfer = await access.fetch(leftover ? restOf(leftover, wish.names) : wish, check);
    this.hasTriedLeftover = true;
    if (leftover && (await this.carryOnFrom(leftover, access, transfer))) return;
    // Some proxies pass a range on and call the slice a 200, so only the old size shows that this is a whole file.
    if (leftover && (transfer.start > 0 || transfer.facts.length !== leftover.facts.length)) return access.close();
    this.firstPath = transfer.movedTo?.pathname;
    const { length, encoding } = transfer.facts;
    const facts = { ...transfer.facts, name: this.nameOf(transfer) };
    if (!job.sha1) refuseUnknownEncoding(encoding, facts.name ?? this.name);
    if (length === undefined) return this.spool(job, transfer, facts);
    if (length === 0) await transfer.read(refuseAnyBytes);
    const picker = await job.describe({ ...facts, length });
    if (length === 0) return;
    if (!job.sha1) return this.receive(access, picker, transfer);
    const run = picker.runAlong(this.fetcher, { start: 0, end: transfer.end ?? length });
    if (run.done) return access.close();
    run.revoked.addEventListener('abort', access.close);
    await transfer.read((chunk) => (run.accept(chunk), !run.done)).finally(() => run.close());
  }

  /** False unless the reply proves that what another link has left is of this file. */
  private async carryOnFrom(leftover: Leftover, access: Access, transfer: Transfer): Promise<boolean> {
    const { tail, tailStart } = leftover;
    const told = { ...transfer.facts, name: this.nameOf(transfer) };
    // A server that sends the whole file spares nothing, and may have answered so because the file is another.
    if (transfer.start !== tailStart || !provesSameFile(told, leftover, savedLinkOf(new URL(this.url), this.name)))
      return false;
    if (!(await transfer.peek?.(tail.length))?.equals(tail)) return false;
    const picker = await access.job.adopt(leftover);
    if (picker?.store.complete) access.close();
    else if (picker) await this.receive(access, picker, transfer);
    return picker !== undefined;
  }

  /** Fetches the first gap of a file that has no hash. */
  async carryOn(access: Access, picker: Picker): Promise<void> {
    const { job } = access;
    const known = job.facts!;
    const range = nextRange(picker, this.overlap);
    const transfer = await access.fetch({
      range: this.mustCompareAll ? { start: 0, end: Infinity } : range,
      names: [this.name],
      length: known.length,
      unhashed: { known },
    });
    const told = { ...transfer.facts, length: transfer.facts.length ?? known.length };
    const agreement = validatorsAgree(known, told);
    const changed = told.length !== known.length || isOtherVersion(known, told);
    // A reply with no size may be anything, and its first wrong byte would cost all that is held.
    const inDoubt = changed || transfer.facts.length === undefined;
    await refuseImpostor(this, job, transfer, inDoubt ? sampleOf(known, picker) : undefined);
    if (!changed) {
      this.secondOpinions = 0;
      const hasMoved = this.firstPath !== undefined && this.firstPath !== transfer.movedTo?.pathname;
      const isUnmatched = cannotBeMatched(known, told) || (hasMoved && agreement.length === 0);
      this.mustCompareAll = transfer.start > 0 && isUnmatched;
      if (transfer.start === 0) this.firstPath = transfer.movedTo?.pathname;
      if (this.mustCompareAll) return access.close();
      const sent = (transfer.end ?? Infinity) - transfer.start;
      // A server that caps its ranges this low would never get past the overlap.
      if (sent <= this.overlap && transfer.end !== known.length) {
        this.overlap = Math.floor(sent / 8);
        if (sent > 0) return access.close();
      }
      await job.describe(told);
      return this.receive(access, picker, transfer);
    }
    const isSlice = await isSliceAt(range.start, transfer, picker);
    access.close();
    if (isSlice) throw new Unfit('sent a part of the file as if it were the whole');
    const claimsSame = told.encoding === known.encoding && agreement.length > 0 && !agreement.includes(false);
    // That may be a part of it, which a new start would take for the whole.
    if (claimsSame && told.length < known.length) {
      throw new Unfit(`now gives ${told.length} bytes, not ${known.length}, for what it says is the same file`);
    }
    const mayBeSame = told.length === known.length && agreement.includes(true);
    if (mayBeSame && this.secondOpinions++ < MAX_SECOND_OPINIONS) return;
    this.startOver(job, picker);
  }

  private startOver(job: Job, picker: Picker): never {
    this.former = sampleOf(job.facts!, picker);
    this.secondOpinions = 0;
    this.mustCompareAll = false;
    job.onFileChanged();
    throw new Unfit('has another file');
  }

  /** `download.php?id=7` is no name for a file, if a redirect shows a better one. */
  private nameOf({ facts, movedTo }: Transfer): string | undefined {
    const last = movedTo && fileNameOf(movedTo);
    return facts.name ?? (last && !tellsKind(this.name) && tellsKind(last) ? last : undefined);
  }

  /** Checks whatever comes again against what is held. The last new byte waits until the reply has ended as it should. */
  private async receive(access: Access, picker: Picker, transfer: Transfer): Promise<void> {
    const { job } = access;
    const { start, end = picker.content.length } = transfer;
    const bytesBefore = this.fetcher.bytes;
    const run = picker.sweep(this.fetcher, { start, end });
    const { content, store } = picker;
    const lastNew = Math.min(end, content.startOf(store.held.lastIndexOf(0) + 1)) - 1;
    let position = start;
    let last: Buffer | undefined;
    try {
      await transfer.read((chunk) => {
        if (position + chunk.length > end) throw new Unfit(TOO_MUCH);
        if (!agreesWithHeld(picker, position, chunk)) this.startOver(job, picker);
        const before = Math.max(0, lastNew - position);
        run.accept(chunk.subarray(0, before));
        if (before < chunk.length) last ??= Buffer.of(chunk[before]!);
        position += chunk.length;
        return true;
      });
      job.facts!.digest ??= transfer.lateDigest?.();
      const endsFile =
        last !== undefined &&
        store.heldCount === content.pieceCount - 1 &&
        lastNew + 1 === content.startOf(store.held.indexOf(0) + 1);
      if (endsFile && start > 0 && !hasValidator(job.facts!) && (await hasOtherStart(access, picker, this.name)))
        this.startOver(job, picker);
      if (last) run.accept(last);
    } finally {
      run.close();
    }
    if (this.fetcher.bytes === bytesBefore) throw new Error('sends nothing that is needed');
  }

  private async spool(job: Job, transfer: Transfer, facts: Partial<FileFacts>): Promise<void> {
    const spool = job.openSpool();
    try {
      await transfer.read((chunk) => (spool.write(chunk), (this.fetcher.hasSpooled = true)));
      facts.digest ??= transfer.lateDigest?.();
      const marksOwnEnd = spool.length > 0 && facts.encoding !== undefined && canDecode(facts.encoding);
      if (transfer.endsUnmarked && !marksOwnEnd && !(job.sha1 ?? facts.sha1 ?? facts.digest)) {
        spool.kept = true;
        throw new UserError(
          `the server gave no size and no mark of the end, so the file may be cut short. What came is kept in ${spool.path}`,
        );
      }
      const picker = await job.describe({ ...facts, length: spool.length });
      const run = picker.sweep(this.fetcher, { start: 0, end: spool.length });
      try {
        for await (const chunk of spool.chunks()) run.accept(chunk);
      } finally {
        run.close();
      }
    } finally {
      spool.close();
    }
  }
}

const restOf = ({ facts, tailStart }: Leftover, names: readonly string[]): Wish => ({
  range: { start: tailStart, end: Infinity },
  names,
  unhashed: { known: facts },
});

function refuseAnyBytes(): never {
  throw new Unfit(TOO_MUCH);
}

/** Whether a part comes under another name, or with none of the validators that the start of the file had. */
function cannotBeMatched(known: FileFacts, told: FileFacts): boolean {
  if (known.name && told.name && known.name !== told.name) return true;
  // A reply to `If-Range` must repeat the tag, but may leave out the date (RFC 9110, 15.3.7).
  const isExpected = known.etag !== undefined || (known.modified !== undefined && told.etag !== undefined);
  return isExpected && validatorsAgree(known, told).length === 0;
}
