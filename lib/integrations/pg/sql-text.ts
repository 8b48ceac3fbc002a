// What can be told of a statement from its text. Where that leaves a doubt, the answer is yes.

import { commandsOf } from './sql-commands.js';

const ENDS_TRANSACTION =
  /^(?:commit|end|abort|prepare\s+transaction|rollback(?!\s+(?:(?:work|transaction)\s+)?to\b))\b/;

/** @internal A rollback to a savepoint does not. */
export function endsTransaction(text: string): boolean {
  return commandsOf(text).some((command) => ENDS_TRANSACTION.test(command));
}

/** @internal Whether it is a block that commits as it goes, of which the server tells nothing. */
export function commitsInside(text: string): boolean {
  return /\bcommit\b/i.test(text) && commandsOf(text).some((command) => /^do\b/.test(command));
}

/** @internal The same, or a call of a procedure that might, or one of the commands that work in several transactions. */
export function mayCommitInside(text: string): boolean {
  const isCall = (command: string): boolean =>
    /^call\b/.test(command) || (/^do\b/.test(command) && /\bcall\b/i.test(text));
  return commitsInside(text) || commandsOf(text).some((command) => isCall(command) || /\bconcurrently\b/.test(command));
}

const STORES_NOTHING = /^(?:$|(?:begin|start|rollback|abort|savepoint|release|show|set|reset|listen|unlisten|lock)\b)/;
const READS = /^[(\s]*(?:select|with|values|table|explain|copy\b[^]*\bto\s+stdout)\b/;
const WRITES = /\b(?:insert|delete|merge|into|create|execute|(?<!\b(?:for|key)\s+)update)\b/;

/** A name with its schema, before a parenthesis. After AS it is an alias or a type. */
const CALLED = /(?<![\w$.\u0080-\uffff]|\bas\s)[\w$.\u0080-\uffff]+(?=\s*\()/g;

/** SQL's own words that a parenthesis can follow. */
const KEYWORDS = `all and any array as between by case cast copy cube distinct else except exists explain filter from group
  having ilike in intersect join lateral like limit materialized not offset on or over rollup row select sets some then union
  using values when where with`;

/** The built-in functions and types that everyday reads use. */
const BUILT_IN = `abs age array_agg array_length avg bool_and bool_or ceil char coalesce concat count current_setting
  date date_part date_trunc decimal dense_rank extract floor gen_random_uuid generate_series greatest lag lead least
  left length lower max md5 min now ntile nullif numeric percentile_cont pg_backend_pid pg_sleep plainto_tsquery random
  rank repeat replace right round row_number row_to_json split_part stddev string_agg substring sum to_char to_timestamp
  to_tsquery to_tsvector trim ts_rank unnest upper varchar version`;
const BUILT_IN_FAMILIES =
  /^(?:to_jsonb?|jsonb?_(?:agg|object_agg|build_object|build_array|array_elements(?:_text)?)|pg_(?:try_)?advisory_\w+)$/;
const HARMLESS = new Set(`${KEYWORDS} ${BUILT_IN}`.split(/\s+/));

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
  // A name straight after a parenthesis is an alias, as in `(values (1)) v(a)`, unless that closes a DISTINCT ON.
  const unaliased = /\bdistinct\s+on\b/.test(command) ? command : command.replace(/\)\s*(?:as\s+)?\w+/g, ')');
  const names = unaliased.match(CALLED)?.map((name) => name.replace(/^pg_catalog\./, '')) ?? [];
  return names.some((name) => !HARMLESS.has(name) && !BUILT_IN_FAMILIES.test(name));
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
