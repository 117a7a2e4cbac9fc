/** This source is of no use, and trying again would not help. */
export class Unfit extends Error {}

/** This source has nothing for us now. It is set aside, but may be asked again. */
export class Useless extends Error {}

/** This source is sound, but wants to be left alone for a while. */
export class Later extends Error {
  constructor(
    message: string,
    readonly seconds?: number,
  ) {
    super(message);
  }
}

/** Nothing comes from this source, though no error of the system says so. */
export class Unreachable extends Error {
  readonly unreachable = true;
}
