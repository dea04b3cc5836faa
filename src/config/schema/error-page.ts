import { resolve } from 'node:path'
import { attempt } from '../../base/attempt.ts'
import { readText } from '../text.ts'
import * as f from './fields.ts'

const NAMES = ['status', 'code', 'title', 'detail', 'requestId', 'user', 'loginUrl'] as const
export type ErrorPageValues = Record<(typeof NAMES)[number], string>

export const PLACEHOLDER = /\{\{ *([\w.-]+) *\}\}/g

const EXPECTED = `a readable file whose only placeholders are ${NAMES.map((name) => `{{${name}}}`).join(' ')}`

export const errorPage = (folder: string) =>
  f.field('path', EXPECTED, (value) => {
    const template = attempt(() => readText(resolve(folder, value))) ?? ''
    const isKnown = [...template.matchAll(PLACEHOLDER)].every(([, used]) => NAMES.some((name) => name === used))
    return isKnown && template.trim() ? template : undefined
  })
