// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import { compile, CompileError, writeFiles } from "../host/compiler.ts";
import { atStartOf, edited } from "../host/edits.ts";
import {
  assertExit,
  cli,
  editedKernel,
  FPU_C,
  fuzzed,
  hasProgram,
  kernelTest,
  processTest,
  start,
  startCli,
  summariesOf,
} from "../host/testing.ts";
import { explained } from "./advice.ts";
import { readBase } from "./base.ts";
import { digestOfSource, SHIM_FLAGS, subjectFlags } from "./build.ts";
import { BUILDS } from "./checks.ts";
import { describeHeaders } from "./headers.ts";
import { SHIM_FILES, subjectFiles } from "./shim_files.ts";
import { readKernel, sourceFrom } from "./source.ts";

/** A small checkout that is as the shim expects. Each @name is a place for a test to add to. */
const HEADERS = {
  "intel/sys/fp.h": `/* It's "quoted" // here. */
#ifndef FP_H
#define FP_H
#ifdef __cplusplus
extern "C" {
#endif
@fp
struct xsave_header { uint64_t xsh_xstate_bv, xsh_xcomp_bv, xsh_reserved[6]; };
typedef struct {
  union _kfpu_u { void *kfpu_generic; struct fxsave_state *kfpu_fx; struct xsave_state *kfpu_xs; } kfpu_u;
  uint32_t kfpu_status; /* ; } */
  @kfpu
  uint32_t kfpu_xstatus;
} kfpu_t;
extern void fp_elsewhere(int), (*fp_hook)(void);
#endif`,
  "intel/sys/pcb.h": `#include <sys/fp.h>
@types
typedef struct fpu_ctx {
  @first
  kfpu_t fpu_regs;
  uint64_t fpu_xsave_mask;
  uint_t fpu_flags;
  void *fpu_signal;
  @ctx
} fpu_ctx_t;
typedef struct pcb {
  fpu_ctx_t pcb_fpu;
  never_declared_t pcb_other;
  @pcb
  unsigned char pcb_rupdate;
} pcb_t;
@after`,
  "common/sys/klwp.h": `#include <sys/thread.h>
#include <sys/pcb.h>
typedef struct _klwp { struct pcb lwp_pcb; void *lwp_fpu;
  @lwp
} klwp_t;`,
  "common/sys/thread.h": `#include <sys/klwp.h>
typedef struct _kthread {
  struct cpu *t_cpu;
  uint_t :3;
  union { struct { char _t_low; } _half; int _t_both; } _tu;
#define t_low _tu._half._t_low
  @thread
  klwp_t *t_lwp;
} kthread_t;`,
  "common/sys/proc.h": `typedef struct proc { uint_t p_flag;
  @proc
} proc_t;
#define p_lock p_lockp->pl_lock`,
  "intel/sys/procfs_isa.h": `typedef struct prxregset_info {
  uint32_t pri_type, pri_flags, pri_size, pri_offset;
} prxregset_info_t;
typedef struct prxregset_hdr {
  uint32_t pr_type, pr_size, pr_flags;
  uint32_t pr_pad[4];
  uint32_t pr_ninfo;
#if defined(_STDC_C99)
  prxregset_info_t pr_info[];
#endif
} prxregset_hdr_t;`,
  "intel/sys/ucontext.h": `#define NREGS 28
typedef long gregset_t[NREGS];
typedef struct { gregset_t gregs; fpregset_t fpregs; } mcontext_t;
typedef struct ucontext ucontext_t;
struct ucontext {
  unsigned long uc_flags; ucontext_t *uc_link; sigset_t uc_sigmask; stack_t uc_stack;
  mcontext_t uc_mcontext; long uc_filler[3], uc_xsave, uc_filler1;
};
typedef struct uc_xsave { uint32_t ucx_vers; uint32_t ucx_len; uint64_t ucx_bv; } uc_xsave_t;
struct fpchip32 { uint32_t state[27], status, mxcsr, xstatus, __pad[2], xmm[8][4]; };
typedef struct fpu32 {
  union { struct fpchip32 fpchip_state; uint32_t f_fpregs[95]; } fp_reg_set;
} fpregset32_t;
#define f_fpregs (defined too late to matter)`,
};

function headersWith({ replace = ["", ""], newline = "\n", ...added } = {}) {
  return Object.fromEntries(
    Object.entries(HEADERS).map(([name, text]) => [
      name,
      text.replace(/@(\w+)/g, (_, place) => added[place] ?? "").replace(...replace)
        .replaceAll("\n", newline),
    ]),
  );
}

/** As little as subject.c needs, and a function with this body. */
const tiny = (body, rest = "") =>
  `#include <sys/proc.h>\n#include <sys/thread.h>\n#include <sys/procfs_isa.h>
  kmem_cache_t *fpsave_cachep; /* fpu_signal_copyin */
  void use(fpu_ctx_t *fp, klwp_t *lwp, prxregset_hdr_t *prx) { ${body} }\n${rest}`;

function inCheckout(changes, body = "", { rest, flags = [] } = {}) {
  const headers = headersWith(changes);
  return sourceFrom(
    "uts/intel/os/fpu.c",
    tiny(body, rest),
    flags,
    (name) => headers[name.slice(6)],
  );
}

const alone = (body) => sourceFrom("fpu.c", tiny(body), [], () => undefined);

/** What the user is told if either build does not compile. */
async function complaintOf(folder, source) {
  writeFiles(folder, subjectFiles(source));
  try {
    for (const build of BUILDS) {
      await compile([...subjectFlags(source, folder, build), "-fsyntax-only"]);
    }
  } catch (error) {
    assert.ok(error instanceof CompileError);
    return explained(error.message, source);
  }
}

const compilerTest = (name, run) => processTest(name, run, hasProgram("cc"));

compilerTest("constants are read through includes, conditions, enums and flags", async (folder) => {
  const fp = `#define WORDS (2 * BITS / 64)
    #define BITS 96
    #if defined(__amd64) && !defined(_ASM) ? WORDS << 1 == 6 : 0
    #define FPU_VALID 0x40 /* renumbered,
      over two lines */
    #else
    #define FPU_VALID 2
    #endif
    #if !(1 ? 0 : 1) && defined CHOSEN
    #define SSE_MXCSR_INIT \\
      (0x1f80 | CHOSEN)
    #endif
    #define FP_XSAVE 9
    #define FPU_CW_INIT (sizeof (struct never_declared))
    #define FLAG(name) FLAG_##name
    enum { FLAG_A = 3, FLAG_B, FPU_KERNEL = FLAG_B << 4, MADE_BY(1, 2) };`;
  const source = inCheckout(
    { fp },
    "CTASSERT(FPU_VALID == 0x40 && SSE_MXCSR_INIT == 0x1f81 && FP_XSAVE == 5);" +
      "CTASSERT(FPU_CW_INIT == 0x137f && FLAG(B) == 4 && FPU_KERNEL == 64);",
    { flags: ["-D", "CHOSEN", "-DFP_XSAVE=5"] },
  );
  assert.equal(await complaintOf(folder, source), undefined);
  assert.match(describeHeaders(source.headers), /from sys\/fp.h .*; still ours: FPU_CW_INIT\b/);
});

Deno.test("a checkout that adds no member uses the shim as it is", async () => {
  const plain = inCheckout({ thread: "int t_unused;" }, "lwp->lwp_pcb.pcb_rupdate = 0;");
  assert.deepEqual([plain.headers.shimStructures, plain.headers.members], [{}, []]);
  assert.deepEqual(JSON.parse(JSON.stringify(plain)), plain);

  const digests = await Promise.all(
    [{}, { ctx: "/* a\ncomment */", newline: "\r\n" }, { ctx: "int fpu_n;" }, {
      ctx: "long fpu_n;",
    }]
      .map((changes) => digestOfSource(inCheckout(changes))),
  );
  assert.deepEqual(digests.map((digest) => digests.indexOf(digest)), [0, 0, 2, 3]);
});

const EVERY_KIND = {
  fp: `#define NSLOTS (FP_XSAVE + 2)
    #define BYTES(n) ((n) * sizeof (slot_t))
    typedef uint16_t slot_t;`,
  types: `_NOTE(SOMETHING("a;b", fpu_ctx))
    typedef enum fpu_mode { MODE_OFF, NONE = 1 << 20 } fpu_mode_t;
    typedef struct fpu_stats fpu_stats_t;
    struct far_away { never_declared_t all; };
    struct fpu_stats { hrtime_t fs_at[NSLOTS]; fpu_stats_t *fs_next; struct far_away *fs_far; };
    struct fpu_log { int fl_count; };
    #pragma pack(1)
    typedef struct { char a; long b; } tight_t;
    #pragma pack()
    #define MY_PACKED __packed
    struct tighter { char a; int b; } MY_PACKED;`,
  first: "char fpu_first;",
  kfpu: "uint_t kfpu_low : 3, : 2, kfpu_high : 1;",
  ctx: `fpu_mode_t fpu_mode; // a comment
    enum { STAGE_A, STAGE_B } fpu_stage;
    uint8_t fpu_bytes[BYTES(NSLOTS)], *fpu_at;
    int (*fpu_call)(struct fpu_ctx *, int);
    kmutex_t fpu_lock;
    fpu_stats_t fpu_stats;
    struct fpu_log *fpu_log;
    tight_t fpu_tight;
    struct tighter fpu_tighter;
    union { int fpu_either; long fpu_or; };
    struct xsave_state fpu_area;
    #ifdef DEBUG
    long fpu_checks[9];
    #endif
    #ifdef __xpv
    never_declared_t fpu_xen;
    #endif`,
  pcb: "short pcb_new __aligned(32);",
  lwp: "fpu_ctx_t lwp_spare;",
  thread: "void *t_new;",
  proc: "uint64_t p_new;",
  after: `#define IS_ON(fp) ((fp)->fpu_mode != MODE_OFF && IS_MINE)
    #define IS_MINE (curthread->t_new != NULL)
    extern void fp_note(struct fpu_log *, struct never_defined *);
    static inline int
    fp_is_new(const pcb_t *pcb) { return (pcb->pcb_new > STAGE_B); }`,
  newline: "\r\n",
};

compilerTest(
  "members of every kind are taken, and the shim lays them out alike",
  async (folder) => {
    const source = inCheckout(
      EVERY_KIND,
      `if (IS_ON(fp) && fp_is_new(&lwp->lwp_pcb)) fp_note(fp->fpu_log, NULL);
    fp->fpu_log->fl_count = curthread->t_low + curproc->p_new + lwp->lwp_spare.fpu_or;
    mutex_enter(&curproc->p_lock);
    ASSERT(fp->fpu_checks[0] == fp->fpu_regs.kfpu_high);
    CTASSERT(offsetof(fpu_ctx_t, fpu_first) == 0 && sizeof (fp->fpu_bytes) == 10);
    CTASSERT(sizeof (fp->fpu_tight) == 9 && sizeof (fp->fpu_tighter) == 5);`,
      { rest: "void fp_note(struct fpu_log *log, struct never_defined *other) {}" },
    );
    assert.equal(await complaintOf(folder, source), undefined);
    assert.match(describeHeaders(source.headers), /added: kfpu_t.kfpu_low .* proc_t.p_new/);

    const probe = `long probed[] = { sizeof (klwp_t), sizeof (kthread_t), sizeof (proc_t),
    offsetof(klwp_t, lwp_pcb.pcb_rupdate), offsetof(klwp_t, lwp_pcb.pcb_fpu.fpu_flags) };`;
    const probed = async (...args) =>
      (await compile([...args, "-S", "-o", "-"])).match(/probed:((?:\s+\.\w+\s+\d+.*){5})/)[1];
    const layouts = [];
    for (const build of BUILDS) {
      writeFiles(folder, { "fpu.c": source.text + probe });
      writeFiles(`${folder}/shim`, {
        ...SHIM_FILES,
        "structures.h": source.headers.shimStructures[build],
        "probe.c": `#include "whole.c"\n${probe}`,
      });
      layouts.push(await probed(...subjectFlags(source, folder, build)));
      assert.equal(await probed(...SHIM_FLAGS, "-O0", `${folder}/shim/probe.c`), layouts.at(-1));
    }
    assert.notEqual(layouts[0], layouts[1]);
  },
);

compilerTest("a change to a format is named, unless every byte stays in place", async (folder) => {
  const changes = [
    [
      "uint32_t pr_ninfo;",
      "uint32_t pr_gen; $&",
      /prxregset_hdr_t: pr_ninfo has .*\(new: pr_gen\)/,
    ],
    ["pri_size, pri_offset;", "pri_offset, pri_size;", /prxregset_info_t: pri_size has another/],
    ["uint64_t ucx_bv;", "$& char ucx_more;", /uc_xsave_t: its size differs \(new: ucx_more\)/],
    ["uint32_t ucx_len;", "uint16_t ucx_len;", /ucontext.h changes .* uc_xsave_t: ucx_len has/],
    ["uint32_t ucx_len;", "uint32_t ucx_len : 20;", /uc_xsave_t: ucx_len has/],
    ["uint32_t ucx_len;", "", /uc_xsave_t: ucx_len is gone/],
    ["} uc_xsave_t;", "} __packed uc_xsave_t;", /uc_xsave_t: its alignment differs/],
    ["NREGS 28", "NREGS 30", /mcontext_t: gregs has/],
    ["status, mxcsr,", "mxcsr, status,", /fpregset32_t: fp_reg_set.fpchip_state.status has/],
    ["xsh_reserved[6]", "xsh_reserved[7]", /struct xsave_header: its size differs/],
  ];
  for (const [from, to, says] of changes) {
    assert.match(await complaintOf(folder, inCheckout({ replace: [from, to] })) ?? to, says);
  }
  const lawful = [
    ["pr_pad[4];", "pr_gen, pr_bit : 1, pr_pad[2];", "prx->pr_gen = prx->pr_bit;", "hdr_t.pr_gen"],
    ["pr_ninfo", "pr_count", "prx->pr_count = 0;", "prxregset_hdr_t.pr_count"],
    ["uc_filler[3]", "*uc_brand[3]", "", "ucontext_t.uc_brand"],
  ];
  for (const [from, to, body, member] of lawful) {
    const source = inCheckout({ replace: [from, to] }, body);
    assert.equal(await complaintOf(folder, source), undefined);
    assert.ok(describeHeaders(source.headers).includes(member));
    assert.deepEqual(source.headers.shimStructures, {});
  }
});

compilerTest("the advice fits what is missing", async (folder) => {
  const hidden = (condition) => ({ ctx: `#if ${condition}\nint fpu_n;\n#endif` });
  for (
    const [source, says] of [
      [alone("fp->fpu_n = 0;"), /no member fpu_n. .* give the whole checkout[^-]*$/],
      [alone("IS_ON(fp);"), /do not have IS_ON.* checkout.*-include my.h/],
      [inCheckout({}, "fp->fpu_n = 0;"), /Check the spelling of fpu_n/],
      [inCheckout({}, "CPU->cpu_n = 0;"), /not for the shim's other structures/],
      [inCheckout({ thread: "int t_count;" }, "curthread->t_cuont++;"), /mean t_count\?$/],
      [inCheckout({ fp: "#define IS_DIRTY(x) 1" }, "IS_DRITY(fp);"), /mean IS_DIRTY\?$/],
      [inCheckout(hidden("defined(DEBUG)"), "fp->fpu_n++;"), /pcb.h:9. .*with and without DEBUG/],
      [inCheckout(hidden("STATS"), "fp->fpu_n++;"), /left out by the #if STATS .* -DNAME/],
      [
        inCheckout({ ctx: "odd_t fpu_n;" }),
        /sys\/pcb.h:9:[^]*fpu.c includes declare odd_t.*has it.$/,
      ],
      [inCheckout({ ctx: "fpu_n_t fpu_n" }), /declare fpu_n_t/],
      [inCheckout({}, "odd_t n;"), /declare odd_t.*-include my.h/],
      [inCheckout({ ctx: "struct regs fpu_n;" }), /sys\/pcb.h:9:[^]*keeps it opaque/],
      [inCheckout({}, "fp_elsewhere(1);"), /declared in sys\/fp.h, but neither .* defines it/],
      [inCheckout({}, "curthread->t_cpu->cpu_id++;"), /t_cpu is a pointer .* never sets/],
      [inCheckout({ fp: "#define X86FSET_NEW 3" }, "X86FSET_NEW;"), /only the shim's own/],
      [inCheckout({}, "", { rest: "void fp_exec(int n) {}" }), /must keep its shipped type/],
    ]
  ) assert.match(await complaintOf(folder, source) ?? "", says);
  assert.throws(
    () => inCheckout({ replace: ["fpu_flags", "fpu_state"] }),
    /sys\/pcb.h:3: fpu_ctx_t has no member fpu_flags/,
  );
});

compilerTest("what the user's own header defines is not taken again", async (folder) => {
  writeFiles(folder, {
    "my.h": "typedef int mine_t;\nstatic inline void fp_elsewhere(int n) { curthread->t_low = n; }",
  });
  const source = inCheckout({ fp: "typedef long mine_t;" }, "mine_t n = 0; fp_elsewhere(n);", {
    flags: ["-include", `${folder}/my.h`],
  });
  assert.equal(await complaintOf(folder, source), undefined);
});

compilerTest("the shim's own save areas are as illumos declares them", async (folder) => {
  const source = alone(`struct fxsave_state *fx = fp->fpu_regs.kfpu_u.kfpu_fx;
    CTASSERT(alignof (struct xsave_state) == 64 && sizeof (struct xsave_state) == 832);
    CTASSERT(sizeof (fx->fx_st[0]) == 16 && sizeof (fx->fx_st[0].fpr_16) == 10);
    CTASSERT(offsetof(struct fxsave_state, fx_st[1].fpr_mmx) == 48);
    fx->fx_st[0].fpr_mmx = fpgetmxcsr() + fpgetcwsw() + fperr_reset() + fpxerr_reset();`);
  assert.equal(await complaintOf(folder, source), undefined);
});

async function commitAll(folder) {
  const script = "git init -q && git add -A && " +
    "git -c user.name=test -c user.email=test@example.com commit -qm base";
  assertExit(await start(folder, ["sh", "-c", script]).done, 0);
}

processTest("a base has the headers of its own revision or checkout", async (folder) => {
  const ctx = "#ifdef ON\nint fpu_old;\n#endif";
  const files = { "intel/os/fpu.c": tiny(""), ...headersWith({ ctx }) };
  for (const name of ["new", "old"]) writeFiles(`${folder}/${name}`, files);
  await commitAll(`${folder}/new`);
  writeFiles(`${folder}/new`, headersWith({ ctx: "int fpu_new;" }));
  const target = readKernel(`${folder}/new`, "-DON");
  assert.deepEqual(target.headers.members, ["fpu_ctx_t.fpu_new"]);
  for (const base of ["HEAD", `${folder}/old`]) {
    assert.deepEqual(readBase(base, target).source.headers.members, ["fpu_ctx_t.fpu_old"]);
  }
}, hasProgram("git"));

const OWN = "ttolwp(curthread)->lwp_pcb.pcb_fpu";
const CHILD = "lwp->lwp_pcb.pcb_fpu";
const NEW_MEMBERS = {
  first: "uint64_t fpu_saves; void *fpu_note; kmutex_t fpu_lock; boolean_t fpu_has_set;",
  ctx: "uint_t fpu_seen;\n#ifdef DEBUG\nchar fpu_debug[100];\n#endif",
  lwp: "int lwp_depth;",
  thread: "int t_depth; void *t_seen;",
  proc: "int p_depth, p_seen;",
  after: "#define\tCOUNT_SAVE(fp)\t((fp)->fpu_saves++)",
};
/** Each panics if a member does not behave as it would in illumos. */
const LAWFUL = [
  atStartOf("fp_save", "COUNT_SAVE(fp);"),
  atStartOf(
    "fp_lwp_init",
    `VERIFY0(${CHILD}.fpu_saves + lwp->lwp_depth + lwptot(lwp)->t_depth);
    lwp->lwp_depth = lwptot(lwp)->t_depth = ${CHILD}.fpu_seen = 1; lwptoproc(lwp)->p_depth++;`,
  ),
  atStartOf(
    "fp_lwp_dup",
    `VERIFY(${CHILD}.fpu_saves == ${OWN}.fpu_saves && lwp->lwp_depth == ttolwp(curthread)->lwp_depth);
    VERIFY(lwptot(lwp)->t_depth == 1 && lwptoproc(lwp)->p_depth == 1);
    lwp->lwp_depth++; curthread->t_depth++;
    ${CHILD}.fpu_note = NULL;`,
  ),
  atStartOf(
    "fpu_signal_size",
    `mutex_enter(&${CHILD}.fpu_lock);
    if (${CHILD}.fpu_note == NULL) ${CHILD}.fpu_note = kmem_alloc(24, KM_SLEEP);
    mutex_exit(&${CHILD}.fpu_lock);`,
  ),
  atStartOf("fp_lwp_cleanup", `if (${CHILD}.fpu_note) kmem_free(${CHILD}.fpu_note, 24);`),
];

kernelTest(
  "a checkout's members work as in the kernel, and their misuse is found",
  async (folder) => {
    const original = Deno.readTextFileSync(FPU_C);
    const write = (changes, ...edits) =>
      writeFiles(`${folder}/gate/usr/src/uts`, {
        "intel/os/fpu.c": edited(original, ...edits),
        ...headersWith(changes),
      });
    const replayed = () => cli(folder, "replay", "--kernel", "gate", "--base", "HEAD");
    write({});
    await commitAll(`${folder}/gate`);
    write({ thread: "int t_unused;" });
    assert.match(assertExit(await replayed(), 0).stderr, /differ only in parts of the headers/);
    write({ replace: ["uint32_t pr_ninfo;", "$& int pr_gen;"] });
    assertExit(await replayed(), 2, /changes the layout of prxregset_hdr_t: .*pr_gen/);
    write({ fp: "#define FPU_VALID 0x40\n#define SSE_MXCSR_INIT 0x9f80" });
    const changed = assertExit(
      await fuzzed(folder, "gate", 500, "--base", "HEAD", "--fail-fast"),
      1,
    );
    assert.match(changed.stdout, /mxcsr[^]*a change to the headers/);
    assert.doesNotMatch(changed.stderr, /warning/);

    write({ ...NEW_MEMBERS, fp: "#define FPU_VALID 0x40" }, ...LAWFUL);
    const { json } = assertExit(await fuzzed(folder, "gate", 1500, "--base", "HEAD"), 0);
    assert.match(json.headers, /members added: fpu_ctx_t.fpu_saves .*kthread_t.t_depth/);

    write(
      NEW_MEMBERS,
      ...LAWFUL.slice(0, -1),
      // Nothing clears this at exec.
      atStartOf("fpsetcw", `${OWN}.fpu_has_set = B_TRUE;`),
      atStartOf("fp_exec", `if (${OWN}.fpu_has_set) panic("stale");`),
      // A switch clears these, and can come between two uses.
      atStartOf("kernel_fpu_no_swtch", `curproc->p_seen = 0; curthread->t_seen = NULL;`),
      atStartOf("fpu_get_fpregset", `curproc->p_seen = 1; if (!curproc->p_seen) panic("lost");`),
      atStartOf(
        "fpu_proc_xregs_get",
        `curthread->t_seen = lwp; if (curthread->t_seen && !curthread->t_seen) panic("gone");`,
      ),
    );
    const { stdout } = assertExit(await fuzzed(folder, "gate", 1500), 1);
    const signs = [
      /leak of 24/,
      /stale/,
      /out at [^"]* fpu_get_fpregset/,
      /out at [^"]* fpu_proc_xregs_get/,
    ];
    for (const sign of signs) assert.match(stdout, sign);

    write(NEW_MEMBERS, ...LAWFUL, [
      "fpu_signal_copyin",
      "> ksize",
      ">= ksize + ttolwp(curthread)->lwp_pcb.pcb_fpu.fpu_has_set",
    ]);
    const [{ hunks }] =
      assertExit(await fuzzed(folder, "gate", 2000, "--base", "HEAD", "--fail-fast"), 1).json
        .findings;
    const lines = Deno.readTextFileSync(`${folder}/gate/usr/src/uts/intel/os/fpu.c`).split("\n");
    const line = lines.findIndex((text) => text.includes(">= ksize +")) + 1;
    assert.deepEqual(hunks, [{ from: line, to: line }]);
  },
);

/** Each routine turns the FPU on, and reads the registers that a restore has loaded. */
const READERS = `{ struct fxsave_state was, fx = sse_initial;
  kpreempt_disable(); fp_save(&${OWN}); fpxsave(&was);
  fx.fx_fcw = 0x27f; fx.fx_fsw = 0x3801; fx.fx_mxcsr = 0x7f82; fpxrestore(&fx);
  fpdisable(); VERIFY(fpgetmxcsr() == 0x7f82);
  fpdisable(); VERIFY(fpgetcwsw() == 0x27f3801);
  VERIFY(fperr_reset() == 0x3801 && fpgetcwsw() == 0x27f3800);
  VERIFY(fpxerr_reset() == 0x7f82 && fpgetmxcsr() == 0x7f80);
  panic("the readers agree"); }`;

kernelTest("--cflags, arrays of variable length and the register readers work", async (folder) => {
  const kernel = editedKernel(folder, ["fpu_proc_xregs_max_size", "0x1000", "MY_SLACK"]);
  assertExit(await fuzzed(folder, kernel, 0), 2, /do not have MY_SLACK.*--cflags '-include my.h'/);
  const flags = ["--cflags", "-include 'my files/my.h'"];
  writeFiles(folder, {
    "my files/my.h": '#include <sys/types.h>\n#include "inner.h"\n',
    "my files/inner.h": "#define MY_SLACK 4096\n",
  });
  assertExit(await cli(folder, "replay", "--kernel", kernel, ...flags), 0);
  writeFiles(folder, { "my files/inner.h": "#define MY_SLACK 4095\n" });
  assertExit(await cli(folder, "replay", "--kernel", kernel, ...flags), 1);

  const array = (extra) => `{ char v[fp_kind & 0x7f], *p = v; p[sizeof (v) - 1 + ${extra}] = 0; }`;
  const probed = editedKernel(
    folder,
    atStartOf("fp_exec", `for (int i = 0; i < 40; i++) ${array(0)}`),
    atStartOf("fpu_auxv_info", array(1)),
    atStartOf("fpsetcw", READERS),
  );
  for (const CC of ["gcc", "clang", "clang-14"].filter(hasProgram)) {
    const args = ["--kernel", probed, "--seed", "1", "--workers", "1", "--cases", "500", "--json"];
    const ran = assertExit(await startCli(folder, ["fuzz", ...args], { CC }).done, 1);
    const said = summariesOf(ran);
    assert.equal(said.length, 2, said.join("\n"));
    assert.match(said.join("\n"), /write past a buffer on the stack.* in fpu_auxv_info/);
    assert.match(ran.stdout, /the readers agree/);
  }
});
