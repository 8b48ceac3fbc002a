// What can be told of a statement from its text. Each question is put so that a wrong yes is the harmless mistake.

const COMMENT = /--.*|\/\*[^]*?\*\//;
const STRING = /\be'[^'\\]*(?:(?:\\[^]|'')[^'\\]*)*'|'[^']*'|\$(?<tag>[a-z_]\w*)?\$[^]*?\$\k<tag>\$/;
const QUOTED_NAME = /"[^"]*"/;
const NOT_CODE = new RegExp(`(${COMMENT.source})|${STRING.source}|${QUOTED_NAME.source}`, 'g');

/** The commands of a text, in lower case and with no comments. The word `quoted` stands for each string or quoted name. */
function commandsOf(text: string): string[] {
  const code = text.toLowerCase().replace(NOT_CODE, (_, comment) => (comment ? ' ' : ' quoted '));
  return code.split(';').map((command) => command.trim());
}

const ENDS_TRANSACTION =
  /^(?:commit|end|abort|prepare\s+transaction|rollback(?!\s+(?:(?:work|transaction)\s+)?to\b))\b/;

/** @internal A rollback to a savepoint does not. */
export function endsTransaction(text: string): boolean {
  return commandsOf(text).some((command) => ENDS_TRANSACTION.test(command));
}

/** @internal Whether it runs a procedure or a block that could commit as it goes, of which the server tells nothing. */
export function mayCommitInside(text: string): boolean {
  return commandsOf(text).some((command) => /^call\b/.test(command) || (/^do\b/.test(command) && /commit/i.test(text)));
}

const STORES_NOTHING = /^(?:$|(?:begin|start|rollback|abort|savepoint|release|show|set|reset|listen|unlisten|lock)\b)/;
const READS = /^[(\s]*(?:select|with|values|table|explain|copy\b[^]*\bto\s+stdout)\b/;
const WRITES = /\b(?:insert|delete|merge|into|create|execute|(?<!\b(?:for|key)\s+)update)\b/;
const BEFORE_PARENTHESIS = /(?<![\w$\u0080-\uffff])[\w$\u0080-\uffff]+(?=\s*\()/g;

/** SQL's own words that a parenthesis can follow, and the functions and types that everyday reads use. */
const HARMLESS = new Set(
  `all and any array as between by case cast copy cube distinct else except exists explain filter from group having ilike in
  intersect join lateral like limit materialized not offset on or over rollup row select sets some then union using values
  when where with
  abs age array_agg array_length avg bool_and bool_or ceil char coalesce concat count date date_part date_trunc decimal
  dense_rank extract floor generate_series greatest lag lead least left length lower max min now nullif numeric random rank
  repeat replace right round row_number row_to_json string_agg substring sum to_char to_timestamp trim unnest upper varchar`.split(
    /\s+/,
  ),
);
const HARMLESS_FAMILIES = /^(?:(?:to_)?jsonb?(?:_\w+)?|pg_sleep|pg_backend_pid|pg_\w*advisory_\w+)$/;

/** @internal Whether it is anything but a read, or a command that only changes its session. */
export function looksLikeWrite(text: string): boolean {
  return commandsOf(text).some(isWrite);
}

/** @internal The same, but it also suspects each function that it does not know, as in `select place_order($1)`. */
export function mayWrite(text: string): boolean {
  return commandsOf(text).some((command) => isWrite(command) || callsUnknownFunction(command));
}

function isWrite(command: string): boolean {
  return !STORES_NOTHING.test(command) && (!READS.test(command) || WRITES.test(command));
}

function callsUnknownFunction(command: string): boolean {
  const names = command.match(BEFORE_PARENTHESIS) ?? [];
  return names.some((name) => !HARMLESS.has(name) && !HARMLESS_FAMILIES.test(name));
}

const LASTING_FUNCTIONS = /\b(?:pg_(?:try_)?advisory_lock|set_config)/i;
const LASTING_COMMANDS =
  /(?:^|;|\*\/)\s*(?:set\s(?!\s*(?:local|transaction|constraints)\b)|listen|prepare|declare|create\s+temp)/i;
const LINE_COMMENTS = /--.*/g;

/** @internal Whether it leaves something on its connection: a lock, a role, a setting. The body of a block counts too. */
export function mayLeaveState(text: string): boolean {
  if (LASTING_FUNCTIONS.test(text)) return true;
  return LASTING_COMMANDS.test(text) || LASTING_COMMANDS.test(text.replace(LINE_COMMENTS, ''));
}
