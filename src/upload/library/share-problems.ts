import type { Problems } from '../../base/problems.js';
import { STALLED_AFTER_MS } from './disk.js';
import { type Share, whyTooBroad } from './shares.js';

const COMES_BACK = 'The node keeps its hashes, and shares it again by itself.';

/** What can be wrong with a share, in the operator's words. */
export class ShareProblems {
  constructor(
    private readonly problems: Problems,
    private readonly share: Share,
  ) {}

  setMissing(reason: string | undefined): void {
    this.set(
      'shareMissing',
      reason && `cannot be read: ${reason}`,
      `Mount its disk, or correct --share. ${COMES_BACK}`,
    );
  }

  setEmpty(isEmpty: boolean): void {
    const remedy = `Mount its disk. ${COMES_BACK} If it is empty on purpose, put a file in it or drop it from --share.`;
    this.set('shareEmpty', isEmpty && 'is empty, though it had files', remedy);
  }

  setSlow(isSlow: boolean): void {
    const what = `has not answered for ${STALLED_AFTER_MS / 1000} s or more`;
    this.set('shareSlow', isSlow && what, `Check its disk or file server. ${COMES_BACK}`);
  }

  setFault(reason: string | undefined): void {
    const remedy = 'Check its disk and the limit on open files. The node scans it again every minute.';
    this.set('shareUnscanned', reason && `could not be scanned to the end: ${reason}`, remedy);
  }

  checkBreadth(): void {
    const kind = whyTooBroad(this.share.root) ?? whyTooBroad(this.share.folder);
    const what = `is ${kind}, so anyone can fetch the documents, mail and photos in it`;
    this.set('shareTooBroad', kind && what, 'Give --share only the folders that you mean to publish.');
  }

  private set(kind: string, what: string | false | undefined, remedy: string): void {
    const subject = this.share.folder;
    if (what) this.problems.raise({ kind, subject, what: `The shared folder ${subject} ${what}.`, remedy });
    else this.problems.clear(kind, subject);
  }
}
