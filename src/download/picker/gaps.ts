import type { Random } from '../../base/random.js';
import type { Range } from '../content.js';

/** What the piece choice of BEP 19 looks at. */
export interface Swarm {
  /** Non-zero for a piece that is held or on its way. The runs of zeros are the gaps. */
  readonly taken: Uint8Array;
  /** How many peers have each piece. */
  readonly copies: Uint16Array;
  readonly peers: number;
  /** From 0 to 1. */
  readonly heldShare: number;
}

export type PieceFilter = (piece: number) => boolean;
export type PieceChoice = (swarm: Swarm, offered: PieceFilter, random: Random) => number | undefined;

const FILL_IN_CHANCE = 0.1;

/** The runs of pieces in `within` that pass `inGap`. */
export function* gapsOf(within: Range, inGap: PieceFilter): Generator<Range> {
  for (let piece = within.start; piece < within.end; piece++) {
    const start = piece;
    while (piece < within.end && inGap(piece)) piece++;
    if (piece > start) yield { start, end: piece };
  }
}

export function biggest(gaps: Iterable<Range>): Range | undefined {
  let best: Range | undefined;
  for (const gap of gaps) if (!best || gap.end - gap.start > best.end - best.start) best = gap;
  return best;
}

/** Rarest first, except that among pieces about as rare, the one furthest into a gap wins. */
export function prettyRareWithBiggestGap({ taken, copies, peers }: Swarm, offered: PieceFilter): number | undefined {
  const slack = Math.max(0, Math.sqrt(peers) - 1);
  let choice: number | undefined;
  let choiceCopies = Infinity;
  let choiceDepth = 0;
  let depth = 0;
  for (let piece = 0; piece < taken.length; piece++) {
    depth = taken[piece] ? 0 : depth + 1;
    if (depth === 0 || !offered(piece)) continue;
    const count = copies[piece]!;
    if (count < choiceCopies - slack || (count <= choiceCopies + slack && depth > choiceDepth)) {
      choice = piece;
      choiceCopies = count;
      choiceDepth = depth;
    }
  }
  return choice;
}

/** The last piece on offer in the smallest gap, however common it is. A gap that ends the file counts too. */
export function fillInTheGaps({ taken }: Swarm, offered: PieceFilter): number | undefined {
  let choice: number | undefined;
  let smallest = Infinity;
  for (const { start, end } of gapsOf({ start: 0, end: taken.length }, (piece) => !taken[piece])) {
    if (end - start >= smallest) continue;
    let piece = end - 1;
    while (piece >= start && !offered(piece)) piece--;
    if (piece >= start) [choice, smallest] = [piece, end - start];
  }
  return choice;
}

export const gapRule: PieceChoice = (swarm, offered, random) =>
  swarm.heldShare > 0.5 && random.fraction() < FILL_IN_CHANCE
    ? fillInTheGaps(swarm, offered)
    : prettyRareWithBiggestGap(swarm, offered);
