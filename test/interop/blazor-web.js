import t from 'tap'
import { chooseUser } from '../support/chromium.js'
import { until } from '../support/wait.js'
import { press, shown, startExample } from './example.js'

const { browser, page, origin, edit } = await startExample(t, 'blazor-web')
const card = (name) => page.getByRole('region', { name, exact: true })
const claimsIn = (name) => card(name).locator('pre').textContent()

t.test('a guest opens the public page, and a link to a protected one leads through login', async (t) => {
  await page.goto(origin)
  await page.getByText('Three render modes').click()
  await chooseUser(page, origin, 'Admin User')
  t.equal(page.url(), `${origin}/modes`)
})

t.test('all three render modes show the same user, and call the API as them', async (t) => {
  await page.addInitScript(() => {
    const note = () =>
      Object.assign(window, { wasBlank: window.wasBlank || /Nobody is signed in/.test(document.body?.textContent) })
    new MutationObserver(note).observe(document, { childList: true, subtree: true })
  })
  await page.reload()
  for (const mode of ['WebAssembly', 'Server', 'Static']) {
    await card(mode).getByText('200 Hello, Admin User').waitFor()
    t.equal(await claimsIn(mode), await claimsIn('WebAssembly'), mode)
  }
  t.match(await claimsIn('Server'), /^sub: admin$.*^roles: admin$.*^plan: gold$/ms)
  t.equal(await page.evaluate(() => window.wasBlank), false)
  t.notMatch(await (await page.request.get(page.url(), { headers: { 'x-csrf': '1' } })).text(), /cch_/)
})

t.test('a circuit and WebAssembly follow a lost role', async (t) => {
  edit('coatcheck.yaml', 'roles: [admin]', 'roles: []')
  for (const mode of ['Server', 'WebAssembly'])
    t.ok(await until(async () => !/roles: admin/.test(await claimsIn(mode))), mode)
})

t.test('a claim policy admits one user, and tells another why not', async (t) => {
  await page.goto(`${origin}/gold`)
  t.ok(await shown(page, 'A policy lets only'))
  const other = await (await browser.newContext()).newPage()
  await other.goto(`${origin}/gold`)
  await chooseUser(other, origin, 'Plain User')
  t.ok(await shown(other, 'You are signed in as Plain User, who may not open this'))
  await other.context().close()
})

t.test('the antiforgery form works, and an upload outlasts its token', async (t) => {
  await page.goto(`${origin}/forms`)
  await page.getByLabel('File').setInputFiles({ name: 'a', mimeType: 'text/plain', buffer: Buffer.alloc(2 ** 20) })
  t.ok(await shown(page, 'Received 1048576 bytes'))
  await page.getByLabel('Note').fill('hello')
  await press(page, 'Save')
  t.ok(await shown(page, 'Saved: hello'))
})

t.test("an ended session offers a sign-in that works, also under Blazor's reconnect dialog", async (t) => {
  await page.goto(`${origin}/modes?tab=2`)
  for (const mode of ['Server', 'WebAssembly']) await card(mode).getByText('200 Hello, Admin User').waitFor()
  await page.evaluate(() => fetch('/bff/logout', { method: 'POST' }))
  await shown(page, 'You are signed out')
  await page.keyboard.press('Escape')
  for (const mode of ['Server', 'WebAssembly']) await card(mode).getByText('Nobody is signed in').waitFor()
  await page.evaluate(() => document.getElementById('components-reconnect-modal').showModal())
  await page.getByRole('dialog').getByRole('button', { name: 'Sign in' }).click()
  await card('Server').getByText('200 Hello, Admin User').waitFor()
  t.equal(page.url(), `${origin}/modes?tab=2`)
})
