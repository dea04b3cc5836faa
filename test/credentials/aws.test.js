import { createHash } from 'node:crypto'
import t from 'tap'
import { stsUrlOf } from '../../dist/config/schema/aws.js'
import { expectedSignature, startAws } from '../support/aws.js'
import { startWorld } from '../support/gateway.js'
import { answerTo, open, send } from '../support/http.js'
import { withVendor } from '../support/vendor.js'
import { sleep, times, until } from '../support/wait.js'

async function withAws(t, more, settings, options) {
  const aws = await startAws(t)
  const world = await startWorld(t, { routes: [aws.route(more, settings)], ...options })
  return { ...world, aws, visitor: await world.signIn() }
}

t.test("the stand-in's check gives the signature of the example in S3's documentation", async (t) => {
  const empty = createHash('sha256').digest('hex')
  const headers = {
    host: 'examplebucket.s3.amazonaws.com',
    range: 'bytes=0-9',
    'x-amz-content-sha256': empty,
    'x-amz-date': '20130524T000000Z',
  }
  const { signature } = expectedSignature(
    { method: 'GET', url: '/test.txt', headers },
    Object.keys(headers),
    '20130524/us-east-1/s3/aws4_request',
    'wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY',
    empty,
  )
  t.equal(signature, 'f0e8bdb87c964420e857bd35b5d6ed310bd44f0170aba48dd91039c6036bdb41')
})

t.test('a browser lists, uploads and downloads, under any key, and sees no AWS key', async (t) => {
  const { aws, visitor, provider, redis, gateway } = await withAws(t)
  const keys = {
    'a%20b.txt': 'a b.txt',
    'a+b': 'a+b',
    'c%2Bd': 'c+d',
    '%e6%97%a5%E6%9C%AC/%D0%B4': '日本/д',
    "it's(1)*!,=@:&$": "it's(1)*!,=@:&$",
    '100%25': '100%',
    'x//y/': 'x//y/',
  }
  for (const [path, key] of Object.entries(keys)) {
    t.equal(await visitor.status(`/files/${path}`, { method: 'PUT', body: key }), 200, key)
    t.same([String(aws.objects.get(key)), (await visitor.fetch(`/files/${path}`)).text], [key, key])
  }
  const listing = await visitor.fetch('/files/?prefix=a+&list-type=2&acl&a-b=1&a=2&a=1')
  t.has(listing, { text: 'a b.txt', headers: { 'content-security-policy': 'sandbox' } })
  t.same(aws.assumed, [
    {
      Action: 'AssumeRoleWithWebIdentity',
      Version: '2011-06-15',
      RoleArn: 'arn:aws:iam::123456789012:role/files',
      RoleSessionName: 'user-1',
      WebIdentityToken: provider.grants[0].answer.id_token,
    },
  ])
  t.has(
    gateway.logs().find(({ audit }) => audit === 'aws_role_assumed'),
    { sub: 'user-1', roleArn: aws.assumed[0].RoleArn },
  )

  const [keysGiven] = aws.keys.values()
  const secrets = [
    keysGiven.AccessKeyId,
    keysGiven.SecretAccessKey,
    keysGiven.SessionToken,
    Buffer.from(keysGiven.SessionToken.slice(0, 9)).toString('hex').replace(/../g, '$& '),
  ]
  keysGiven.SecretAccessKey = 'another'
  t.match(await visitor.fetch('/files/x'), { status: 403, text: /SignatureDoesNotMatch.*<\/Error>$/s })
  keysGiven.Expiration = '2000-01-01'
  t.match(await visitor.fetch('/files/x'), { status: 400, text: /ExpiredToken/ })
  t.equal(await visitor.status('/files/x', { method: 'HEAD' }), 400)
  const seen = JSON.stringify([visitor.received, await redis.dump(), gateway.output])
  t.same(
    secrets.filter((secret) => seen.includes(secret)),
    [],
  )
})

t.test('an upload streams', async (t) => {
  const { aws, visitor, origin } = await withAws(t)
  const request = open(`${origin}/files/big`, { method: 'PUT', headers: { ...visitor.headers, 'content-length': 6 } })
  request.write('abc')
  await until(() => aws.calls.length > 0)
  t.has(await answerTo(request.end('def')), { status: 200, text: 'abcdef' })
  t.equal(aws.calls[0].headers['content-length'], '6')
})

t.test('a caller cannot add x-amz- headers or parameters that the route does not allow', async (t) => {
  const { aws, visitor } = await withAws(
    t,
    { headers: { 'x-amz-storage-class': 'STANDARD' } },
    { allowHeaders: ['x-amz-meta-*', 'x-amz-s*'] },
  )
  for (const name of ['X-Amz-Acl', 'x-amz-copy-source', 'x-amz-security-token', 'x-amz-date']) {
    t.same(
      [await visitor.status('/files/x', { headers: { [name]: 'x' } }), await visitor.status(`/files/x?${name}=x`)],
      [403, 403],
      name,
    )
  }
  t.same(
    [await visitor.status('/files/x?%78-amz-acl=x'), await visitor.status('/files/%2e%2e%2fother'), aws.calls.length],
    [403, 400, 0],
  )
  t.equal(
    await visitor.status('/files/x', { headers: { 'X-Amz-Meta-Note': 'a  b', 'x-amz-storage-class': 'GLACIER' } }),
    200,
  )
  t.has(aws.calls[0].headers, { 'x-amz-meta-note': 'a  b', 'x-amz-storage-class': 'STANDARD' })
})

t.test('credentials are fetched once for each session, and again before they expire', async (t) => {
  const { aws, visitor, signIn, replica } = await withAws(t)
  const both = [visitor, visitor.clone((await replica()).url)]
  t.same([[...new Set(await times(20, (index) => both[index % 2].status('/files/x')))], aws.assumed.length], [[200], 1])
  aws.lifeSeconds = 4
  const other = await signIn('user-2')
  while (aws.assumed.length < 4) {
    if ((await other.status('/files/x')) !== 200) return t.fail('a call failed')
    await sleep(200)
  }
  t.equal(aws.assumed[3].RoleSessionName, 'user-2')
})

t.test('an expired ID token is renewed before it goes to STS', async (t) => {
  const { aws, visitor, provider } = await withAws(
    t,
    {},
    {},
    { provider: { configure: ({ ttl }) => Object.assign(ttl, { IdToken: 3 }) } },
  )
  await sleep(3000)
  t.same(
    [await visitor.status('/files/x'), aws.assumed[0].WebIdentityToken],
    [200, provider.refreshes[0].answer.id_token],
  )
})

t.test('a refusal by STS is 403, its outage is 503, and the session stays', async (t) => {
  const { aws, signIn } = await withAws(t)
  for (const [refusal, status] of [
    [[403, 'AccessDenied'], 403],
    [[400, 'IDPCommunicationError'], 503],
    [[500, 'InternalFailure'], 503],
  ]) {
    const visitor = await signIn()
    aws.refusal = refusal
    t.same([await visitor.status('/files/x'), await visitor.status('/bff/user')], [status, 200])
    aws.refusal = undefined
    await until(async () => (await visitor.status('/files/x')) === 200)
  }
})

t.test('another service gets a signature over the body', async (t) => {
  const { visitor } = await withAws(t, {}, { service: 'execute-api' })
  t.has(await visitor.fetch('/files/a%20b?x=1', { method: 'PUT', body: '{"a":1}' }), { status: 200, text: '{"a":1}' })
  t.equal(
    await visitor.status('/files/x', {
      method: 'PUT',
      body: Buffer.alloc(11 * 2 ** 20),
      headers: { connection: 'keep-alive' },
    }),
    413,
  )
})

t.test("Facebook's access token stands in for an ID token", async (t) => {
  const aws = await startAws(t)
  const settings = (url) => ({
    preset: 'facebook',
    allow: 'anyone',
    endpoints: { authorization: `${url}/authorize`, token: `${url}/token`, userinfo: `${url}/me` },
  })
  const { signIn } = await withVendor(
    t,
    { me: [200, { id: '10' }], answer: { access_token: 'EAAB-token', id_token: undefined } },
    settings,
    [aws.route()],
  )
  t.equal(await (await signIn()).status('/files/x'), 200)
  t.has(aws.assumed, [{ ProviderId: 'graph.facebook.com', WebIdentityToken: 'EAAB-token' }])
})

t.test("a route's own x-amz- headers are signed, and a caller cannot set them through the query", async (t) => {
  const { aws, visitor } = await withAws(
    t,
    { claimHeaders: { 'x-amz-tagging': 'sub', 'x-amz-meta-owner': 'sub' } },
    { allowHeaders: ['x-amz-meta-*'] },
  )
  t.same([await visitor.status('/files/x'), await visitor.status('/files/x?X-Amz-Meta-Owner=other')], [200, 403])
  t.equal(aws.calls[0]?.headers['x-amz-tagging'], 'user-1')
})

t.test("STS's failure to fetch the provider's keys is an outage, and its message is logged", async (t) => {
  const aws = await startAws(t)
  const { signIn, gateway } = await startWorld(t, { routes: [aws.route()] })
  aws.refusal = [
    400,
    'InvalidIdentityToken',
    "<Message>Couldn't retrieve verification key from your identity provider</Message>",
  ]
  t.equal(await (await signIn()).status('/files/x'), 503)
  t.match(gateway.output, 'retrieve verification key')
  t.same(['cn-north-1', 'eu-west-1'].map(stsUrlOf), [
    'https://sts.cn-north-1.amazonaws.com.cn/',
    'https://sts.eu-west-1.amazonaws.com/',
  ])
})

t.test("an app's server gets the user's AWS credentials with a handle, and shares them with the browser", async (t) => {
  const aws = await startAws(t)
  const world = await startWorld(t, {
    routes: ({ upstream }) => [aws.route(), { path: '/app', upstream: upstream.url, mayCall: ['/files'] }],
  })
  const visitor = await world.signIn()
  await visitor.fetch('/app')
  const headers = { authorization: `Bearer ${world.upstream.last.headers['coatcheck-handle']}` }
  const { status } = await send(`${world.origin}/files/a`, { method: 'PUT', headers, body: 'from the server' })
  t.same(
    { status, read: (await visitor.fetch('/files/a')).text, rolesAssumed: aws.assumed.length },
    { status: 200, read: 'from the server', rolesAssumed: 1 },
  )
})
