"""Dynare's commands and blocks that hcest does not use: those it skips, and those it refuses."""

SKIPPED_COMMANDS = """
    check resid model_diagnostics model_info periods dsample model_options model_local_variable
    external_function print_bytecode_dynamic_model print_bytecode_static_model compilation_setup
    write_latex_original_model write_latex_dynamic_model write_latex_static_model
    write_latex_steady_state_model write_latex_definitions write_latex_parameter_table
    write_latex_prior_table collect_latex_files save_params_and_steady_state rplot dynatype dynasave
    simul perfect_foresight_setup perfect_foresight_solver extended_path initval_file histval_file
    perfect_foresight_with_expectation_errors_setup perfect_foresight_with_expectation_errors_solver
    forecast conditional_forecast plot_conditional_forecast det_cond_forecast calib_smoother
    smoother2histval shock_decomposition realtime_shock_decomposition plot_shock_decomposition
    initial_condition_decomposition squeeze_shock_decomposition model_comparison identification
    dynare_sensitivity sensitivity prior_function posterior_function bvar_density bvar_forecast
    bvar_irf planner_objective evaluate_planner_objective osr_params varexobs set_time
    generate_trace_plots
""".split()  # noqa: SIM905

SKIPPED_BLOCKS = """
    histval mshocks conditional_forecast_paths init2shocks epilogue
    optim_weights osr_params_bounds generate_irfs matched_moments matched_irfs matched_irfs_weights
""".split()  # noqa: SIM905

_OPTIMAL_POLICY = "hcest does not derive optimal policy. Write the policy's equations in the model"
_OTHER_MODEL = "hcest has no VAR-based expectations or Markov switching"
_EDITING = "hcest does not edit a model after it is declared. Use @#if around the parts that differ"

# These change the model itself.
REFUSED = {
    **dict.fromkeys(
        ("ramsey_model", "ramsey_policy", "ramsey_constraints", "discretionary_policy"),
        _OPTIMAL_POLICY,
    ),
    **dict.fromkeys(
        ("occbin_constraints", "occbin_setup", "occbin_solver"),
        "hcest has no occasionally binding constraints. Keep the equations of one regime",
    ),
    **dict.fromkeys(
        ("var_model", "var_expectation_model", "trend_component_model", "pac_model", "svar"),
        _OTHER_MODEL,
    ),
    **dict.fromkeys(
        ("markov_switching", "sbvar", "svar_identification", "ms_estimation"), _OTHER_MODEL
    ),
    **dict.fromkeys(("model_remove", "model_replace", "var_remove", "change_type"), _EDITING),
}

# These change only what an estimation finds, so the model can still be solved.
REFUSED_BLOCKS_OF_ESTIMATION = {
    "heteroskedastic_shocks": "hcest's shocks have constant variances",
    "filter_initial_state": "hcest's filter starts from the steady state",
    "deterministic_trends": "state the trends in observation_trends",
    "irf_calibration": "hcest's priors cannot restrict impulse responses",
    "moment_calibration": "hcest's priors cannot restrict moments",
}
REFUSED_COMMANDS_OF_ESTIMATION = {
    "method_of_moments": "hcest estimates by the likelihood only",
    "data": "name the file in estimation(datafile=...) or with --data",
}
REFUSED_OPTIONS_OF_ESTIMATION = {
    "dsge_var": "hcest has no DSGE-VAR",
    "endogenous_prior": "hcest has no priors formed from the data's moments",
    "heteroskedastic_filter": "hcest's shocks have constant variances",
    "conditional_likelihood": "hcest evaluates the exact likelihood",
    "estimate_initial_states_endogenous_prior": "hcest does not estimate the first state",
    "partial_information": "hcest's agents know the whole state",
}

USED_OPTIONS_OF_ESTIMATION = """
    datafile xls_sheet xls_range first_obs nobs presample prefilter loglinear logdata lik_init
    diffuse_filter kalman_algo order prior_trunc noconstant
""".split()  # noqa: SIM905

# An option is harmless if it begins with one of these: it steers a sampler, a search or output.
HARMLESS_OPTIONS = tuple(
    """
    mh_ mode_ mcmc_ optim silent_optimizer additional_optimizer_steps posterior_ no_posterior_
    load_mh_file load_results sub_draws nodiagnostic plot_priors nograph graph nodisplay noprint
    print nocorr nodecomposition nofunctions nomoments tex dirname conf_sig bayesian_irf irf
    relative_irf moments_varendo contemporaneous_correlation conditional_variance_decomposition ar
    filter filtered_ smoother smoothed_ forecast consider_ selected_variables_only cova_compute
    huge_number no_init_estimation_check_first_obs lik_algo fast_kalman_filter kalman_tol
    diffuse_kalman_tol riccati_tol lyapunov sylvester dr aim_solver solve_algo k_order_solver
    analytic_derivation use_penalized_ use_univariate_ keep_kalman_ rescale_prediction_ taper_steps
    geweke_interval raftery_lewis_ brooks_gelman_ number_of_particles resampling
    proposal_approximation distribution_approximation cpf_weights nonlinear_filter_ particle_filter_
    dsge_varlag constant hp_ one_sided_hp_filter bandpass_filter drop periods replic simul pruning
    spectral_density qz_ order diagonal_only stderr_multiples emas_ kalman_filter_mex linear maxit
    updated_covariance
    """.split()  # noqa: SIM905
)
