/*
 * The structures that a checkout's headers can replace, each after those that it holds. For a
 * checkout this file is generated from its declarations, so nothing else belongs here.
 */

/* Formats: what the hardware saves, and what processes and debuggers see. */

struct fnsave_state {
	uint16_t f_fcw, __f_ign0, f_fsw, __f_ign1, f_ftw, __f_ign2;
	uint32_t f_eip;
	uint16_t f_cs, f_fop;
	uint32_t f_dp;
	uint16_t f_ds, __f_ign3;
	union { uint16_t fpr_16[5]; } f_st[8];
};
struct fxsave_state {
	uint16_t fx_fcw, fx_fsw, fx_fctw, fx_fop;
	uint64_t fx_rip, fx_rdp;
	uint32_t fx_mxcsr, fx_mxcsr_mask;
	union { uint16_t fpr_16[5]; u_longlong_t fpr_mmx; uint32_t __fpr_pad[4]; } fx_st[8];
	upad128_t fx_xmm[16], __fx_ign2[6];
};
struct xsave_header { uint64_t xsh_xstate_bv, xsh_xcomp_bv, xsh_reserved[6]; };
struct xsave_state {
	struct fxsave_state xs_fxsave;
	struct xsave_header xs_header;
	upad128_t xs_ymm[16];
} __aligned(64);

struct _fpu {
	union {
		struct {
			uint16_t cw, sw;
			uint8_t fctw, __fx_rsvd;
			uint16_t fop;
			uint64_t rip, rdp;
			uint32_t mxcsr, mxcsr_mask;
			union { uint16_t fpr_16[5]; upad128_t __fpr_pad; } st[8];
			upad128_t xmm[16], __fx_ign2[6];
			uint32_t status, xstatus;
		} fpchip_state;
		uint32_t f_fpregs[130];
	} fp_reg_set;
};
struct sigaltstack { void *ss_sp; size_t ss_size; int ss_flags; };
struct hx_mcontext { greg_t gregs[28]; fpregset_t fpregs; };
struct ucontext {
	ulong_t uc_flags;
	ucontext_t *uc_link;
	uint32_t uc_sigmask[4];
	stack_t uc_stack;
	mcontext_t uc_mcontext;
	long uc_filler[3], uc_xsave, uc_filler1;
};
struct uc_xsave { uint32_t ucx_vers, ucx_len; uint64_t ucx_bv; };

struct fpu32 {
	union {
		struct { uint32_t state[27], status, mxcsr, xstatus, __pad[2], xmm[8][4]; } fpchip_state;
		uint32_t f_fpregs[95];
	} fp_reg_set;
};
struct sigaltstack32 { uint32_t ss_sp, ss_size; int32_t ss_flags; };
struct hx_mcontext32 { int32_t gregs[19]; fpregset32_t fpregs; };
struct ucontext32 {
	uint32_t uc_flags, uc_link, uc_sigmask[4];
	stack32_t uc_stack;
	mcontext32_t uc_mcontext;
	int32_t uc_filler[3], uc_xsave, uc_filler1;
};

struct prxregset_info { uint32_t pri_type, pri_flags, pri_size, pri_offset; };
struct prxregset_hdr {
	uint32_t pr_type, pr_size, pr_flags, pr_pad[4], pr_ninfo;
	prxregset_info_t pr_info[];
};
struct prxregset_xcr { uint64_t prx_xcr_xcr0, prx_xcr_xfd, prx_xcr_pad[2]; };
struct prxregset_xsave {
	uint16_t prx_fx_fcw, prx_fx_fsw, prx_fx_fctw, prx_fx_fop;
	uint64_t prx_fx_rip, prx_fx_rdp;
	uint32_t prx_fx_mxcsr, prx_fx_mxcsr_mask;
	union { uint16_t prx_fpr_16[5]; u_longlong_t prx_fpr_mmx; uint32_t _prx__fpr_pad[4]; } fx_st[8];
	upad128_t prx_fx_xmm[16], __prx_fx_ign2[6];
	uint64_t prx_xsh_xstate_bv, prx_xsh_xcomp_bv, prx_xsh_reserved[6];
};
struct prxregset_ymm { upad128_t prx_ymm[16]; };
struct prxregset_opmask { uint64_t prx_opmask[8]; };
struct prxregset_zmm { upad256_t prx_zmm[16]; };
struct prxregset_hi_zmm { upad512_t prx_hi_zmm[16]; };

/* A checkout's formats use these, and it may lack the headers that have them. */
typedef uint32_t caddr32_t;
typedef uint32_t size32_t;
typedef uint32_t sigset_t[4];
typedef greg_t gregset_t[28];
typedef int32_t gregset32_t[19];

/* Private to the kernel. A checkout's members are matched to these, so each stands alone. */

struct kfpu {
	union _kfpu_u {
		void *kfpu_generic;
		struct fxsave_state *kfpu_fx;
		struct xsave_state *kfpu_xs;
	} kfpu_u;
	uint32_t kfpu_status;
	uint32_t kfpu_xstatus;
};
struct fpu_ctx {
	kfpu_t fpu_regs;
	uint64_t fpu_xsave_mask;
	uint_t fpu_flags;
	void *fpu_signal;
};
struct pcb {
	fpu_ctx_t pcb_fpu;
	uint_t pcb_rupdate;
};
struct _klwp {
	pcb_t lwp_pcb;
	void *lwp_fpu;
	proc_t *lwp_procp;
	kthread_t *lwp_thread;
};
struct _kthread {
	klwp_t *t_lwp;
	proc_t *t_procp;
	kthread_t *t_intr;
	struct ctxop *t_ctx;
	uint_t t_flag;
	int t_preempt;
	id_t t_tid;
};
struct proc {
	uint_t p_flag;
	model_t p_model;
	struct as *p_as;
	pid_t p_pid;
	kmutex_t p_lock;
	struct { char u_comm[17], u_psargs[80]; } p_user;
};
