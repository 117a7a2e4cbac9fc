// Controls, line separators, and the marks that reverse the direction of the text around them.
const UNSAFE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

const hex = (character: string, digits: number): string => character.charCodeAt(0).toString(16).padStart(digits, '0');

/** Makes a stranger's text safe for a terminal or a log line. */
export function printable(text: string): string {
  return text.replace(UNSAFE, (character) =>
    character <= '\xff' ? `\\x${hex(character, 2)}` : `\\u${hex(character, 4)}`,
  );
}

/** One line of JSON that is safe for a terminal: JSON.stringify alone lets DEL, C1 controls and bidi marks through. */
export function printableJson(value: unknown): string {
  return JSON.stringify(value).replace(UNSAFE, (character) => `\\u${hex(character, 4)}`);
}
