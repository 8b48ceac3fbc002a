// One regular expression for a whole string would overflow the stack on a long one, and could not count nested comments.

const OPENING = /--|\/\*|\be'|'|"|\$(?:[a-z_]\w*)?\$/g;

/**
 * @internal The commands of a text, in lower case and with no comments. The word `quoted` stands for each string or
 * quoted name.
 */
export function commandsOf(text: string): string[] {
  const lower = text.toLowerCase();
  let code = '';
  let position = 0;
  for (let opening; (opening = findFrom(OPENING, lower, position));) {
    const [mark] = opening;
    code += lower.slice(position, opening.index) + (mark === '--' || mark === '/*' ? ' ' : ' quoted ');
    position = endOf(mark, lower, opening.index + mark.length);
  }
  return (code + lower.slice(position)).split(';').map((command) => command.trim());
}

/** The position after whatever closes `mark`. A doubled quote reads as two strings, which comes to the same. */
function endOf(mark: string, text: string, start: number): number {
  if (mark === '/*') return endOfComment(text, start);
  if (mark === "e'") return endOfEscapedString(text, start);
  const closing = mark === '--' ? '\n' : mark;
  const index = text.indexOf(closing, start);
  return index === -1 ? text.length : index + closing.length;
}

function endOfComment(text: string, start: number): number {
  const marks = /\/\*|\*\//g;
  let position = start;
  for (let depth = 1; depth > 0;) {
    const found = findFrom(marks, text, position);
    if (!found) return text.length;
    depth += found[0] === '/*' ? 1 : -1;
    position = found.index + 2;
  }
  return position;
}

function endOfEscapedString(text: string, start: number): number {
  for (let index = start; index < text.length; index++) {
    if (text[index] === '\\' || text.startsWith("''", index)) index++;
    else if (text[index] === "'") return index + 1;
  }
  return text.length;
}

function findFrom(pattern: RegExp, text: string, position: number): RegExpExecArray | null {
  pattern.lastIndex = position;
  return pattern.exec(text);
}
