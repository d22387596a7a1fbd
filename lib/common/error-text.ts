import { classOf, isObject } from './instance-inspection.js';
import { printable, showValue } from './text.js';

// How an error appears in the log. Anything can be thrown, also an object whose getters throw.

const LONGEST_MESSAGE = 2000;
const LONGEST_FIELD = 300;
const MOST_FIELDS = 30;
const MOST_FRAMES = 50;
/** How many errors are shown at most, counting causes and aggregated errors together. */
const MOST_ERRORS = 12;
const SHOWN_ELSEWHERE = ['name', 'message', 'stack', 'cause'];
/** How a real frame of a stack ends. */
const LOCATION = /(:\d+:\d+\)?|<anonymous>\)?|\(native\)|\(index \d+\))$/;

/** One line that is never empty. It has the deepest cause, where `fetch()` and others keep the reason. */
export function showError(error: unknown): string {
  const line = summaryOf(error);
  const deepest = causesOf(error).at(-1);
  if (!deepest) return line;
  const reason = summaryOf(deepest.error);
  return line.includes(reason) ? line : `${line} (caused by: ${reason})`;
}

/**
 * The lines under a log line: the name, message, primitive fields and stack of the error, and of the
 * errors inside it. Other objects are left out, because an HTTP client's error has the request's headers.
 */
export function showStack(error: unknown): string | undefined {
  if (!isObject(error)) return undefined;
  const lines: string[] = [];
  const seen = new Set<unknown>();
  const add = (each: unknown, lead: string, indent: string): void => {
    if (seen.has(each) || seen.size >= MOST_ERRORS) return;
    seen.add(each);
    lines.push(`${indent}${lead}${headingOf(each)}`);
    lines.push(...framesOf(each).map((frame) => `${indent}    ${frame}`));
    errorsIn(each).forEach((inner, index) => add(inner, `[${index}] `, `${indent}  `));
    const cause = read(each, 'cause');
    if (cause !== undefined) add(cause, 'Caused by: ', indent);
  };
  add(error, '', '  ');
  return lines.join('\n');
}

/** Not `instanceof Error`: errors from Node's core come from another realm under Jest. */
export function textIn(error: unknown, key: 'name' | 'message' | 'stack'): string | undefined {
  const value = read(error, key);
  return typeof value === 'string' ? value : undefined;
}

function read(error: unknown, key: string): unknown {
  try {
    return isObject(error) ? Reflect.get(error, key) : undefined;
  } catch {
    return undefined;
  }
}

function causesOf(error: unknown): { error: unknown }[] {
  const chain = new Set([error]);
  for (const link of chain) {
    const cause = read(link, 'cause');
    if (cause !== undefined && cause !== null && chain.size < 100) chain.add(cause);
  }
  return Array.from(chain, (each) => ({ error: each })).slice(1);
}

function errorsIn(error: unknown): unknown[] {
  const errors = read(error, 'errors');
  const isAggregate =
    textIn(error, 'name') === 'AggregateError' || classOf(error) === AggregateError;
  return isAggregate && Array.isArray(errors) ? errors.slice(0, MOST_ERRORS) : [];
}

/** A refused connection to a host with two addresses is an `AggregateError` with an empty message. */
function summaryOf(error: unknown): string {
  const inner = errorsIn(error).slice(0, 3).map(messageOf).join('; ');
  return inner ? `${messageOf(error)}: ${inner}` : messageOf(error);
}

function messageOf(error: unknown): string {
  const message = typeof error === 'string' ? error : textIn(error, 'message');
  const text = message?.trim() ? message : message !== undefined && textIn(error, 'name');
  return shorten(text ? text : showValue(error), LONGEST_MESSAGE);
}

function headingOf(error: unknown): string {
  const message = textIn(error, 'message');
  if (message === undefined) return messageOf(error);
  const name = shorten(textIn(error, 'name') ?? 'Error', LONGEST_FIELD);
  const fields = fieldsOf(error as object).join(', ');
  return `${name}${message ? `: ${messageOf(error)}` : ''}${fields ? ` { ${fields} }` : ''}`;
}

function fieldsOf(error: object): string[] {
  try {
    return Object.keys(error)
      .filter((key) => !SHOWN_ELSEWHERE.includes(key))
      .map((key): [string, unknown] => [key, Reflect.getOwnPropertyDescriptor(error, key)?.value])
      .filter(([, value]) => value !== undefined && !isObject(value))
      .slice(0, MOST_FIELDS)
      .map(([key, value]) => {
        const text = shorten(String(value), LONGEST_FIELD);
        return `${shorten(key, LONGEST_FIELD)}: ${typeof value === 'string' ? `'${text}'` : text}`;
      });
  } catch {
    return [];
  }
}

/** The first lines of a stack repeat the message, which is anybody's text. So is the name of a method. */
function framesOf(error: unknown): string[] {
  const stack = (textIn(error, 'stack') ?? '').replace(textIn(error, 'message') ?? '', '');
  const frames: string[] = [];
  let isInsideFrame = false;
  for (const line of stack.split('\n', 10 * MOST_FRAMES)) {
    // A line break in a name splits a frame, whose first part then has no location.
    if (isInsideFrame) frames[frames.length - 1] += `\n${line}`;
    else if (/^\s+at /.test(line)) frames.push(line.trimStart());
    else continue;
    isInsideFrame = !LOCATION.test(line);
  }
  return frames.slice(0, MOST_FRAMES).map((frame) => shorten(frame, LONGEST_MESSAGE));
}

function shorten(text: string, longest: number): string {
  return printable(text.length > longest ? `${text.slice(0, longest)}...` : text);
}
